// The cards of one night, which the bed's page and a past night's page arrange as they need.
import { path, write } from "../api.js";
import { drawHypnogram, drawProbabilities, drawSpectrogram, epochAt } from "../charts/night.js";
import { ask, button, canvas, card, el, field, figure, fill, link, quiet, toast } from "../dom.js";
import { EPOCH_S, MARK_NAMES, STAGES, clock, inBedSpan, nightOf, timeIn } from "../words.js";
import { noteBox } from "./controls.js";
import { correctionsNote, cycles, mainFigures, noticeLines, signalHistory, stagesInWords, statistics, story } from "./figures.js";

const LOG_LINES = 200;
const DOWNLOADS = { Report: "report.html", CSV: "stages.csv", "EDF+": "hypnogram.edf", BIDS: "events.tsv" };

// Each entry is the class of a swatch and its meaning.
export function legend(entries) {
  return entries.filter(Boolean).map(([kind, text]) => el("span", {}, el("i", { class: `swatch ${kind}` }), text));
}

export function downloads(night, files = DOWNLOADS) {
  return Object.entries(files).map(([label, file]) => el("a", { href: path`api/nights/${night.night}/${file}` }, label));
}

export function askDelete(night, then) {
  ask({
    title: "Delete this night?",
    body: [
      !night.ended && el("p", { class: "warning" }, "This night is still running. Deleting it ends it, and all that it has so far is lost."),
      el("p", {}, `${nightOf(night)} of ${night.bed}, ${inBedSpan(night)}, is deleted for good, with its recordings, marks and corrections.`),
    ],
    verb: "Delete for good",
    danger: true,
    submit: () => write("DELETE", path`nights/${night.night}`).then(() => {
      toast("The night is deleted.");
      then();
    }),
  });
}

function askMark(night) {
  const kind = el("select", { name: "mark" }, Object.entries(MARK_NAMES).map(([value, name]) => el("option", { value }, name)));
  const [time, text] = [el("input", { type: "time", name: "time", required: true }), noteBox()];
  kind.onchange = () => { text.required = kind.value === "note"; };
  const span = [0, night.stages.length * EPOCH_S].map((seconds) => clock(timeIn(night, seconds))).join(" to ");
  ask({
    title: "Add a mark",
    body: [field("Mark", kind), field(`Time (the night runs from ${span})`, time), field("Text", text)],
    verb: "Save mark",
    submit: () => write("POST", path`nights/${night.night}/marks`,
      { mark: kind.value, time: time.value, ...(text.value && { text: text.value }) }),
  });
}

export const markText = ({ mark, text }) => (mark === "note" ? text : [MARK_NAMES[mark], text].filter(Boolean).join(": "));

function markLine(night, mark, canWrite) {
  const remove = () => ask({
    title: "Remove this mark?",
    body: el("p", {}, markText(mark)),
    verb: "Remove",
    danger: true,
    submit: () => write("DELETE", path`nights/${night.night}/marks/${mark.id}`),
  });
  return el("div", { class: "entry", "data-mark": `${night.night} ${mark.id}` },
    figure(clock(timeIn(night, mark.onset))), el("span", {}, markText(mark)),
    canWrite && button("×", remove, { class: "plain", "aria-label": "Remove this mark" }));
}

function alertLog(night) {
  const line = ({ onset, kind, text }) => el("div", { class: "entry" },
    figure(clock(timeIn(night, onset))), el("span", { class: { cleared: "seen", answered: "ok" }[kind] ?? kind }, text));
  return night.log.length ? night.log.slice(-LOG_LINES).reverse().map(line) : quiet("None.");
}

// `deleted` is called once the night has been deleted.
export function nightCards(deleted) {
  const [top, key, words, figures, signal, marks, links] = Array.from({ length: 7 }, () => el("div", {}));
  const log = el("div", { class: "log" });
  const [hypnogram, probabilities, spectrogram] = ["hypnogram", "probabilities", "spectrogram"].map((kind) => canvas(kind));
  const cards = {
    overview: card(null, top, hypnogram, key),
    stages: card("Stages", words),
    detail: card("Stage probabilities", probabilities, el("div", { class: "legend" }, legend(STAGES.map((stage) => [stage, stage]))),
      el("h2", {}, "Spectrogram"), spectrogram),
    marks: card("Lights and notes", marks),
    statistics: card("Statistics", figures),
    signal: card("Signal over the night", signal),
    alerts: card("Alerts", log),
    files: card("Download", links),
  };
  let night = null;
  for (const chart of [hypnogram, probabilities, spectrogram]) {
    chart.onclick = (event) => { location.hash = link("review", night.night, epochAt(event, night)); };
  }

  function overview(title) {
    const open = night.stages.filter((epoch) => !epoch.final).length;
    const span = `${nightOf(night)}, ${inBedSpan(night)}`;
    hypnogram.setAttribute("aria-label", `Hypnogram of ${night.stages.length} epochs, ${open} provisional`);
    fill(top, el("div", { class: "head wrap" }, el("h1", {}, title), el("span", { class: "quiet" }, span)),
      night.synthetic && el("p", { class: "synthetic" }, "Synthetic signal"), mainFigures(night.statistics));
    fill(key, el("div", { class: "legend" }, legend([
      open > 0 && ["final", "final"], open > 0 && ["provisional", "provisional"],
      night.stages.some((epoch) => !epoch.stage) && ["hatched", "no stage"],
      night.marks.some(({ mark }) => mark !== "note") && ["lights", "lights off or on"],
      night.stages.some((epoch) => epoch.corrected) && ["corrected", "reviewed"],
    ])), story(night.statistics), cycles(night), correctionsNote(night), noticeLines(night),
    night.recorded && quiet(el("a", { href: link("review", night.night) }, "Review the signal"), ", or pick an epoch on the hypnogram."));
  }

  function show(shown, { title, canWrite }) {
    night = shown?.stages.length ? shown : null;
    for (const section of Object.values(cards)) section.hidden = !night;
    if (!night) return;
    overview(title);
    drawHypnogram(hypnogram, night);
    drawProbabilities(probabilities, night);
    drawSpectrogram(spectrogram, night);
    fill(words, stagesInWords(night.statistics));
    fill(figures, statistics(night.statistics, night.indices));
    fill(signal, signalHistory(night), quiet(night.montage));
    fill(log, alertLog(night));
    fill(marks, night.marks.map((mark) => markLine(night, mark, canWrite)),
      !night.marks.length && quiet("None. With lights off and on marked, time in bed counts between them."),
      canWrite && button("Add a mark", () => askMark(night)));
    fill(links, el("div", { class: "links" }, downloads(night), night.events.length > 0 && downloads(night, { Events: "events.csv" })),
      quiet("Night ", figure(night.night), `, model ${night.model}`),
      canWrite && button("Delete night", () => askDelete(night, deleted), { class: "danger" }));
  }

  show(null, {});
  return { cards, show };
}
