// An epoch as scorers see it: 30 s of every lead on a fixed scale, paged and corrected by key.
import { get, getNight, path, write } from "../api.js";
import { drawLead, drawSeconds } from "../charts/lead.js";
import { drawHypnogram, epochAt } from "../charts/night.js";
import { button, canvas, card, el, figure, fill, link, quiet, toast } from "../dom.js";
import { noticeLines } from "../parts/figures.js";
import { downloads, markText } from "../parts/night.js";
import { vitalSigns } from "../parts/status.js";
import { eventLegend, eventsOn } from "../parts/traces.js";
import { EPOCH_S, STAGES, count, exactClock, nightOf, percent, removed, sentence, timeIn } from "../words.js";

// 4 is REM in the AASM's numbering, and 5 in that of older scoring programs.
const STAGE_KEYS = { 0: "W", w: "W", 1: "N1", 2: "N2", 3: "N3", 4: "REM", 5: "REM", r: "REM", 9: "?", "?": "?" };
const STEPS = { arrowleft: -1, arrowright: 1, pageup: -10, pagedown: 10, home: -Infinity, end: Infinity };
const GAINS = [0.125, 0.25, 0.5, 1, 2, 4, 8];
const LANE_PX = { least: 44, most: 220, other: 44 };
// The height of what stands above and below the leads, on a screen where all should fit.
const FURNITURE_PX = 430;
const IN_VIEW = 6; // the leads that were staged come first, and are at most so many
const CAPTION_PX = 20;
const HELP = [
  ["← →", "page"], ["0 1 2 3 4", "W, N1, N2, N3, REM"], ["9", "cannot be scored"], ["Backspace", "back to the model's stage"],
  ["U", "next least certain"], ["+ −", "larger, smaller"],
];

const certainty = (epoch) => Math.max(...epoch.probabilities);

function verdict(epoch) {
  const model = epoch.model_stage
    ? [`The model says ${epoch.model_stage}, `, epoch.probabilities && figure(`${percent(100 * certainty(epoch))} sure`), !epoch.final && " (provisional)", "."]
    : sentence(`The model gave no stage${epoch.reason ? `: ${epoch.reason}` : ""}`);
  const done = epoch.stage === epoch.model_stage ? "Confirmed. " : "Corrected. ";
  return el("div", { class: "now" }, el("span", { class: `stage ${epoch.stage ?? ""}` }, epoch.stage ?? "?"),
    el("span", {}, epoch.corrected && el("strong", { class: "ok" }, done), model));
}

function leadNote(lead, quality = {}) {
  const faulty = (quality.state ?? "ok") !== "ok";
  return [
    el("span", {}, el("strong", {}, lead.name), lead.band_hz && [" ", figure(`${lead.band_hz.map((hz) => +hz.toFixed(1)).join("–")} Hz`)]),
    el("span", { class: faulty && "bad" }, [
      faulty && `excluded: ${quality.reason ?? quality.state}`,
      quality.replaces && `backup for ${quality.replaces}`,
      quality.cleaned?.length > 0 && `removed for staging: ${quality.cleaned.map(removed).join(", ")}`,
    ].filter(Boolean).join("; ")),
  ];
}

export function reviewPage(main, id, first) {
  const [top, now, leads, remarks, foot] = Array.from({ length: 5 }, () => el("div", {}));
  const [hypnogram, seconds] = [canvas("hypnogram strip"), canvas("seconds", "Seconds of the epoch")];
  const [stages, moves] = [el("div", { class: "buttons stages" }), el("div", { class: "buttons moves" })];
  const body = el("div", { class: "column", hidden: true },
    card(null, now, leads, seconds, remarks), el("div", { class: "card dock" }, stages, moves), card(null, foot));
  main.replaceChildren(el("div", { class: "column review" }, card(null, top, hypnogram), body));
  let [night, signal, state, gain] = [null, null, {}, 1];
  let at = /^\d+$/.test(first ?? "") ? Number(first) : null;
  const offered = new Set();
  const amplitudes = new Map(); // the first seen of each lead, so that a growing recording keeps its scale
  const unsaved = new Map(); // by epoch, why
  const pending = new Map(); // by epoch, the stage that this page's own saves leave
  let saving = Promise.resolve();
  let fetching = false;

  // One request at a time: a held arrow key skips the pages that it has passed.
  async function fetchSignal() {
    if (fetching) return;
    fetching = true;
    while (signal?.epoch !== at) {
      const epoch = at;
      const reply = await get(path`nights/${id}/epochs/${epoch}/signal`)
        .catch((error) => ({ leads: [], problem: error.status ? error.message : "the signal could not be fetched" }));
      signal = { ...reply, epoch };
    }
    fetching = false;
    draw();
  }

  function go(epoch) {
    if (!main.contains(body)) return;
    at = Math.max(0, Math.min(epoch, night.stages.length - 1));
    history.replaceState(null, "", link("review", id, at));
    draw();
    fetchSignal();
  }

  function doubtful() {
    const open = night.stages.filter((epoch) => epoch.probabilities && !epoch.corrected);
    if (open.every((epoch) => offered.has(epoch.epoch))) offered.clear();
    const [next] = open.filter((epoch) => !offered.has(epoch.epoch)).sort((a, b) => certainty(a) - certainty(b));
    if (!next) return toast("Every epoch has been reviewed.");
    offered.add(next.epoch);
    go(next.epoch);
  }

  // Saved in the order typed. The page shows a stage only once the daemon has it.
  function correct(stage) {
    if (!state.canWrite) return toast("This token is read-only.", "failed");
    const epoch = at;
    const replaces = pending.get(epoch) ?? night.stages[epoch].stage ?? "?";
    pending.set(epoch, stage ?? night.stages[epoch].model_stage ?? "?");
    const own = (saving = saving.then(() => write("PUT", path`nights/${id}/epochs/${epoch}`, { stage, replaces }))
      .then((reply) => {
        Object.assign(night.stages[epoch], JSON.parse(reply));
        unsaved.delete(epoch);
      }, (error) => {
        unsaved.set(epoch, error.message);
        toast(`Epoch ${epoch}: ${error.message}`, "failed");
      })
      .then(() => {
        if (own === saving) pending.clear();
        draw();
      }));
  }

  function zoom(steps) {
    gain = GAINS[GAINS.indexOf(gain) + steps] ?? gain;
    draw();
  }

  function drawSignal(epoch) {
    leads.classList.toggle("stale", signal?.epoch !== at);
    if (signal?.epoch !== at) return;
    const room = (innerHeight - FURNITURE_PX) / Math.min(IN_VIEW, signal.leads.filter((lead) => lead.role !== "other").length) - CAPTION_PX;
    const lane = Math.max(LANE_PX.least, Math.min(room, LANE_PX.most));
    const inEpoch = (onset, duration = 0) => onset + duration >= at * EPOCH_S && onset < (at + 1) * EPOCH_S;
    const events = night.events.filter((event) => inEpoch(event.onset, event.duration));
    leads.replaceChildren(...signal.leads.map((lead) => el("div", {},
      el("div", { class: "head wrap quiet" }, leadNote(lead, epoch.quality?.[lead.name])), canvas("lead"))));
    signal.leads.forEach((lead, row) => {
      const sheet = leads.children[row].lastChild;
      if (!amplitudes.get(lead.name)) amplitudes.set(lead.name, lead.amplitude);
      sheet.style.height = `${lead.role === "other" ? LANE_PX.other : lane}px`;
      drawLead(sheet, { ...lead, amplitude: amplitudes.get(lead.name) },
        { seconds: EPOCH_S, gain, scoring: true, events: eventsOn(lead.name, events, at * EPOCH_S) });
    });
    seconds.hidden = !signal.leads.length;
    drawSeconds(seconds, EPOCH_S);
    fill(remarks, signal.problem && el("p", { class: "warning" }, sentence(signal.problem)), el("div", { class: "legend" }, eventLegend(events)),
      vitalSigns(epoch.vitals),
      night.marks.filter((mark) => inEpoch(mark.onset)).map((mark) => el("p", {}, figure(exactClock(timeIn(night, mark.onset))), " ", markText(mark))));
  }

  function draw() {
    if (!night || at === null) return;
    const epoch = night.stages[at];
    const reviewed = night.stages.filter((entry) => entry.corrected).length;
    fill(top, el("div", { class: "head wrap" },
      el("h1", {}, state.file ? night.bed : el("a", { href: link("night", id) }, `${night.bed}, ${nightOf(night)}`)),
      el("span", { class: "quiet" }, `${count(reviewed, "epoch")} reviewed`)),
    unsaved.size > 0 && el("p", { class: "bad", role: "alert" },
      `${count(unsaved.size, "correction")} not saved, for ${unsaved.size > 1 ? "epochs" : "epoch"} ${[...unsaved.keys()].join(", ")}. ${sentence([...unsaved.values()].at(-1))}`));
    hypnogram.setAttribute("aria-label", `Hypnogram of ${night.stages.length} epochs, at epoch ${at}`);
    drawHypnogram(hypnogram, night, at);
    fill(now, el("div", { class: "head wrap" }, verdict(epoch),
      el("div", { class: "head" },
        el("strong", { class: "epoch" }, figure(`Epoch ${at},`), " ", figure(exactClock(timeIn(night, at * EPOCH_S)))),
        el("div", { class: "buttons zoom" },
          button("−", () => zoom(-1), { "aria-label": "Smaller signal" }), button("+", () => zoom(1), { "aria-label": "Larger signal" })))));
    drawSignal(epoch);
    const choice = (stage, key) => button(
      [el("strong", { class: stage }, stage), el("kbd", {}, key),
        el("small", {}, figure(epoch.probabilities && stage !== "?" ? percent(100 * epoch.probabilities[STAGES.indexOf(stage)]) : "–"))],
      () => correct(stage),
      { "aria-label": stage === "?" ? "Cannot be scored" : stage, "aria-pressed": String((epoch.stage ?? "?") === stage), disabled: !state.canWrite });
    fill(stages, STAGES.map((stage, key) => choice(stage, String(key))), choice("?", "9"));
    fill(moves, button("←", () => go(at - 1), { "aria-label": "Previous epoch" }), button("→", () => go(at + 1), { "aria-label": "Next epoch" }),
      button("Least certain", doubtful), button("Undo", () => correct(null), { disabled: !(epoch.corrected && state.canWrite) }));
    fill(foot, el("div", { class: "legend keys" }, HELP.map(([keys, meaning]) => el("span", {}, el("kbd", {}, keys), ` ${meaning}`))),
      quiet("EEG, EOG and EMG are negative up. EEG in µV has dashed guides ", figure("75 µV"), " apart. The model's stages are kept beside yours",
        state.file ? `, in ${state.file.corrections}.` : ".", !state.canWrite && " This token is read-only."),
      noticeLines(night), el("div", { class: "links" }, downloads(night)));
  }

  hypnogram.onclick = (event) => night && go(epochAt(event, night));
  return {
    draw,
    follows: (message) => message.night === id,
    show(latest) { state = latest; },
    async load() {
      const known = await getNight(id, night);
      night = known?.stages.length ? known : null;
      body.hidden = hypnogram.hidden = !night;
      if (!night) return fill(top, el("p", {}, "There is no such night, or it has no whole epoch yet."));
      if (signal?.problem && night.recorded) signal = null;
      if (signal) draw();
      else go(at ?? 0);
    },
    // Whether the key meant something here.
    key(name) {
      const actions = { u: doubtful, n: doubtful, backspace: () => correct(null), delete: () => correct(null), "+": () => zoom(1), "=": () => zoom(1), "-": () => zoom(-1) };
      const action = name in STEPS ? () => go(at + STEPS[name]) : name in STAGE_KEYS ? () => correct(STAGE_KEYS[name]) : actions[name];
      if (night) action?.();
      return Boolean(action);
    },
  };
}
