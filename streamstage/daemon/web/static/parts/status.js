// What a bed is doing now: its stage, its open alerts and its electrodes.
import { button, el, figure, quiet } from "../dom.js";
import { STAGE_NAMES, duration, removed, sentence } from "../words.js";
import { acknowledge } from "./banners.js";

const STATES = { streaming: "live", stalled: "no signal", waiting: "waiting", stopped: "stopped", offline: "offline" };
const VERDICTS = { ok: "good", missing: "no samples", mains: "mains hum" };

// A band that is switched on has a signal, whether or not a night is running.
export const hasSignal = (bed) => bed.state === "streaming" || (bed.state === "waiting" && Object.keys(bed.quality).length > 0);

export function heading(bed) {
  return el("div", { class: "head" }, el("h1", {}, bed.bed), el("span", { class: `state ${bed.state}` }, STATES[bed.state]));
}

// Of one epoch.
export function vitalSigns({ heart_rate_bpm: rate, spo2_mean: mean, spo2_min: lowest } = {}) {
  return (rate || mean) && el("p", { class: "vitals" },
    mean && [figure(`SpO2 ${Math.round(mean)}%`), " ", figure(`(lowest ${Math.round(lowest)}%)`)],
    mean && rate && ", ", rate && figure(`pulse ${Math.round(rate)}`));
}

export function stageNow(bed) {
  const facts = bed.stage
    ? [el("strong", {}, STAGE_NAMES[bed.stage]), el("br", {}), figure(`${Math.round(bed.confidence * 100)}% sure,`), " ",
      figure(`for ${duration(bed.time_in_stage_s / 60)}`)]
    : "no current stage";
  return [
    el("div", { class: "now" }, el("span", { class: `stage ${bed.stage ?? ""}` }, bed.stage ?? "–"), el("span", {}, facts)),
    vitalSigns(bed.vitals),
    bed.synthetic && el("p", { class: "synthetic" }, "Synthetic signal"),
  ];
}

// Why there is no stage. Someone who has had a night needs no lesson in LSL.
export function explanation(bed) {
  if (bed.state === "stalled") return el("p", {}, "The signal has stopped. Check the device; staging resumes by itself.");
  if (bed.state === "streaming" && !bed.stage) {
    return el("p", {}, bed.reason ? sentence(`No stage: ${bed.reason}`) : "The next stage comes within 30 s.");
  }
  if (bed.state !== "waiting") return null;
  if (bed.running) return [el("p", {}, "Waiting for the signal to come back."), quiet(bed.detail)];
  if (hasSignal(bed)) return el("p", {}, "The device is on. A night starts once it is worn.");
  if (bed.last_night || bed.push) return el("p", {}, "The next night starts when the device is on and worn.");
  return [
    el("p", {}, "Start your device's LSL outlet, or try ", el("code", {}, "streamstage replay FILE"), "."),
    quiet(bed.detail),
  ];
}

// An alert that is sounding is answered in its banner.
export function alertLine(alert, bed, canWrite) {
  const inBanner = bed.sounding.some((call) => call.rule === alert.rule && call.channel === alert.channel);
  const action = canWrite && !(alert.acknowledged || alert.alarm || inBanner) &&
    button("Acknowledge", acknowledge(bed.bed, alert), { "data-alert": JSON.stringify([bed.bed, alert.rule, alert.channel]) });
  return el("div", { class: `alert ${alert.acknowledged ? "seen" : alert.severity}` },
    el("span", {}, alert.acknowledged ? `✓ Acknowledged: ${alert.message}` : `▲ ${alert.message}`), action);
}

// Where the daemon judges no electrodes, its verdicts on the leads stand in.
const verdicts = (bed) => Object.entries(Object.keys(bed.electrodes ?? {}).length ? bed.electrodes : bed.quality);
const chip = (name, { state }) => el("span", { class: `chip ${state === "ok" ? "ok" : "bad"}` }, `${state === "ok" ? "✓" : "✗"} ${name}`);

// The state, and the reason where that adds to it.
function verdict({ state, reason }) {
  const word = VERDICTS[state] ?? state;
  return reason?.includes(word) ? reason : [word, reason].filter(Boolean).join(", ");
}

function fault([name, { advice, ...judged }]) {
  return el("div", { class: "fault" },
    el("p", { class: "bad" }, el("strong", {}, name), `: ${verdict(judged)}.`),
    advice && quiet(sentence(advice)));
}

// Each electrode's verdict, what to try, which backups are in use, and what is being cleaned away.
// `told` names the electrodes whose fault an alert beside this already explains.
export function electrodes(bed, told = []) {
  const leads = Object.entries(bed.quality);
  const cleaned = [...new Set(leads.flatMap(([, lead]) => lead.cleaned ?? []))];
  const used = leads.filter(([, lead]) => lead.state === "ok").map(([, lead]) => lead.role);
  return verdicts(bed).length ? [
    el("div", { class: "chips" }, verdicts(bed).map((entry) => chip(...entry))),
    verdicts(bed).filter(([name, { state }]) => state !== "ok" && !told.includes(name)).map(fault),
    leads.filter(([, lead]) => lead.replaces).map(([name, lead]) =>
      el("p", { class: "warning" }, `Backup in use: ${name} stands in for ${lead.replaces}.`)),
    used.length > 0 && used.every((role) => role === "emg") &&
      el("p", { class: "warning" }, "Staged from the EMG alone, which is often wrong."),
    cleaned.length > 0 && quiet(`Removed before staging: ${cleaned.map(removed).join(", ")}.`),
  ] : [];
}

// The line above a lead's trace.
export function leadVerdict(lead) {
  const parts = [
    verdict(lead),
    lead.calibrated !== false && figure(`${lead.amplitude_uv} µV`),
    lead.state === "ok" && lead.missing_s > 0 && figure(`${lead.missing_s} s bridged`),
    lead.replaces && `backup for ${lead.replaces}`,
    lead.cleaned?.length > 0 && `removed: ${lead.cleaned.join(", ")}`,
  ].filter(Boolean);
  return el("span", { class: lead.state === "ok" ? "ok" : "bad" }, parts.flatMap((part) => [", ", part]).slice(1));
}
