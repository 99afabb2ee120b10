// The live signal, with the events and cues that were announced in it.
import { get, path } from "../api.js";
import { drawLead } from "../charts/lead.js";
import { canvas, card, el, fill } from "../dom.js";
import { EVENT_NAMES } from "../words.js";
import { legend } from "./night.js";
import { leadVerdict } from "./status.js";

const SECONDS = 10;
const HIGH_PASS_HZ = 0.3;
const EVENTS_KEPT_S = 120;
// Outside these peak-to-peak amplitudes, the values cannot be the microvolts that they claim to be.
const BELIEVABLE_UV = [2e-3, 5e5];

// A fixed scale needs the drift of a DC amplifier taken out.
function withoutDrift({ values, rate_hz: rate }) {
  const pull = Math.min(1, (2 * Math.PI * HIGH_PASS_HZ) / rate);
  const opening = values.filter((value) => value !== null).slice(0, Math.ceil(rate / 2));
  let level = opening.reduce((sum, value) => sum + value / opening.length, 0);
  return values.map((value) => (value === null ? null : value - (level += pull * (value - level))));
}

function amplitudeOf(values) {
  const sorted = Float64Array.from(values.filter((value) => value !== null)).sort();
  return sorted[Math.floor(0.98 * sorted.length)] - sorted[Math.floor(0.02 * sorted.length)] || 0;
}

// The events of one lead, timed from `left`, the second of the night at the chart's left edge.
export function eventsOn(lead, events, left) {
  return events.filter((event) => !event.sham && (event.channel === lead || event.type === "stimulus")).map(({ type, onset, duration }) =>
    ({ type, start_s: onset - left, stop_s: onset - left + duration }));
}

export function eventLegend(events) {
  return legend(Object.entries(EVENT_NAMES).filter(([type]) => events.some((event) => event.type === type)));
}

export function liveTraces(name) {
  const [rows, key] = [el("div", {}), el("div", { class: "legend" })];
  let events = [];
  return {
    card: card(`Signal, last ${SECONDS} s, negative up`, rows, key),
    hear(message) {
      if (message.bed !== name || !["event", "cue", "stimulus"].includes(message.kind)) return;
      const event = { type: message.kind, onset: message.at, duration: 0, ...message };
      events = [...events.filter((old) => old.night === event.night && old.onset > event.onset - EVENTS_KEPT_S), event];
    },
    async refresh(bed) {
      const { channels } = await get(path`trace?bed=${name}`);
      const tonight = events.filter((event) => event.night === bed.night);
      while (rows.children.length > channels.length) rows.lastChild.remove();
      channels.forEach((channel, at) => {
        const row = rows.children[at] ?? rows.appendChild(el("div", {}, el("div", { class: "head wrap quiet" }), canvas("trace")));
        const [quality, values] = [bed.quality[channel.name], withoutDrift(channel)];
        const amplitude = amplitudeOf(values);
        const believable = !amplitude || (amplitude > BELIEVABLE_UV[0] && amplitude < BELIEVABLE_UV[1]);
        const calibrated = Boolean(channel.calibrated ?? quality?.calibrated) && believable;
        fill(row.firstChild, el("strong", {}, channel.name), quality && leadVerdict(quality));
        drawLead(row.lastChild, { ...channel, values, amplitude, calibrated }, {
          seconds: SECONDS,
          usable: !quality || quality.state === "ok",
          events: eventsOn(channel.name, tonight, channel.end_s - values.length / channel.rate_hz),
        });
      });
      fill(key, eventLegend(tonight));
    },
  };
}
