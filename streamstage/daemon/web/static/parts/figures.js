// A night in numbers and in plain words.
import { el, figure, link, quiet, table } from "../dom.js";
import { EPOCH_S, SLEEP, STAGE_NAMES, count, duration, percent, removed, sentence } from "../words.js";

const MEANINGS = {
  N1: "The drift between waking and sleeping.",
  N2: "The usual sleep of most of the night.",
  N3: "The hardest to wake from; it comes mostly early in the night.",
  REM: "When most dreams come; there is more of it towards morning.",
  W: "Before, during and after sleep. Short wakings are normal.",
};
// Less than this without a stage does not change the picture of a night.
const NOTABLE_GAP_MIN = 5;

export function headline(entries) {
  return el("dl", { class: "headline" }, entries.map(([name, value]) => el("div", {}, el("dt", {}, name), el("dd", {}, figure(value)))));
}

export function mainFigures(figures) {
  return headline([
    ["Asleep", duration(figures.total_sleep_min)],
    ["In bed", duration(figures.time_in_bed_min)],
    ["Efficiency", percent(figures.efficiency_percent)],
    ["Time to fall asleep", duration(figures.sleep_latency_min)],
  ]);
}

export const hasGap = (figures) => figures.unscored_min >= NOTABLE_GAP_MIN;

export const restsOnEmg = (night) => night.emg_alone_min >= NOTABLE_GAP_MIN;

export const emgWarning = (minutes, lead = "The") => el("p", { class: "warning" },
  `${lead} stages of `, figure(duration(minutes)), " rest on the EMG alone, and are often wrong.");

export const unsureWarning = (minutes, lead = "The") => el("p", { class: "warning" },
  `${lead} model was unsure for `, figure(duration(minutes)), ", so expect many wrong stages.");

// The daemon decides what is said of a night. A notice that names another night links to it.
export const noticeLines = (night) => night.notices.map(({ severity, text, data }) => severity === "warning"
  ? el("p", { class: "warning" }, sentence(text), data.side && [" ", el("a", { href: link("night", data.night) }, "Open it")])
  : quiet(`Note: ${text}.`));

export function story(figures) {
  const { awakenings, wake_after_onset_min: awake, final_wake_min: last, unscored_min: unscored } = figures;
  const wakings = awakenings
    ? ["Woke ", figure(awakenings === 1 ? "once" : `${awakenings} times`), " after falling asleep, for ", figure(duration(awake - last)), " in all."]
    : `No waking was ${unscored ? "seen" : "found"} after falling asleep.`;
  return el("p", {}, figures.total_sleep_min ? wakings : "No sleep.",
    last > 0 && [" Awake for ", figure(duration(last)), " at the end."],
    unscored > 0 && [" ", figure(duration(unscored)), " in bed had no stage, and counts as neither sleep nor wake."]);
}

export function cycles(night) {
  const lengths = night.cycles.map(({ first, stop }) => figure(duration(((stop - first) * EPOCH_S) / 60)));
  return lengths.length > 0 && el("p", {}, `${count(lengths.length, "sleep cycle")}, of `, lengths.flatMap((length) => [", ", length]).slice(1), ".");
}

// The stages of sleep, side by side in one bar.
export function stageBar(figures) {
  return el("div", { class: "bar", "aria-hidden": "true" },
    SLEEP.map((stage) => el("span", { class: stage, style: { width: `${figures.stage_percent[stage] ?? 0}%` } })));
}

export function stagesInWords(figures) {
  const row = (stage) => el("div", { class: "stage-row" },
    el("div", { class: "head" },
      el("span", {}, el("i", { class: `swatch ${stage}` }), el("strong", {}, STAGE_NAMES[stage]), stage !== "REM" && ` (${stage})`),
      figure(duration(figures.stage_min[stage]) + (figures.stage_percent[stage] == null ? "" : `, ${percent(figures.stage_percent[stage])}`))),
    quiet(MEANINGS[stage]));
  return [stageBar(figures), [...SLEEP, "W"].map(row)];
}

export function statistics(figures, indices) {
  const index = (name, value, unit = " an hour") => value != null && [name, `${value.toFixed(unit === "%" || !unit ? 0 : 1)}${unit}`];
  return table([
    ["Time in bed", duration(figures.time_in_bed_min)],
    ["Total sleep", duration(figures.total_sleep_min)],
    ["Efficiency", percent(figures.efficiency_percent)],
    ["Sleep latency", duration(figures.sleep_latency_min)],
    ["REM latency", duration(figures.rem_latency_min)],
    figures.total_sleep_min ? ["Wake after onset", duration(figures.wake_after_onset_min)] : ["Awake", duration(figures.stage_min.W)],
    ["Awakenings", figures.awakenings],
    ["Unscored", duration(figures.unscored_min)],
    index("Arousals", indices.arousal_index),
    index("Desaturations of 3%", indices.odi_3),
    index("Desaturations of 4%", indices.odi_4),
    index("Lowest SpO2", indices.spo2_min, "%"),
    index("SpO2 under 90%", indices.spo2_under_90_min, " min"),
    index("Heart rate asleep", indices.heart_rate_bpm, ""),
  ].filter(Boolean));
}

// For how long each thing was removed, each lead excluded, and each backup used.
export function signalHistory(night) {
  const epochs = new Map();
  for (const { quality } of night.stages) {
    const facts = Object.entries(quality ?? {}).flatMap(([name, lead]) => [
      ...(lead.cleaned ?? []).map((kind) => `Removed ${removed(kind)}`),
      (lead.state ?? "ok") !== "ok" && `${name} excluded (${lead.reason ?? lead.state})`,
      lead.replaces && `${name} stood in for ${lead.replaces}`,
    ]);
    for (const fact of new Set(facts.filter(Boolean))) epochs.set(fact, (epochs.get(fact) ?? 0) + 1);
  }
  return epochs.size
    ? table([...epochs].sort(([, a], [, b]) => b - a).map(([fact, number]) => [fact, duration((number * EPOCH_S) / 60)]))
    : quiet("Nothing was removed or excluded.");
}

export function correctionsNote(night) {
  const changed = night.stages.filter((epoch) => epoch.stage !== epoch.model_stage).length;
  return changed > 0 && quiet(`${count(changed, "epoch")} corrected in review; the figures use the corrections.`);
}
