// Pieces that several pages share.
import { STAGES } from "./charts.js";
import { clock, duration, el } from "./dom.js";

const STATES = { streaming: "live", stalled: "no signal", waiting: "waiting", stopped: "stopped", offline: "offline" };

function advice(bed) {
  if (bed.state === "waiting") {
    return [
      el("p", {}, "Start your device's LSL outlet, or try ", el("code", {}, "streamstage replay FILE"), "."),
      el("p", { class: "quiet" }, bed.detail),
    ];
  }
  if (bed.state === "stalled") {
    return el("p", {}, "The signal has stopped. Check the device; staging resumes by itself.");
  }
  if (bed.state !== "streaming") return null;
  const waiting = bed.reason ? `No stage: ${bed.reason}.` : "The next stage comes within 30 s.";
  return [!bed.stage && el("p", {}, waiting), el("p", { class: "quiet" }, bed.detail)];
}

export function summary(bed) {
  const facts = bed.stage
    ? `${Math.round(bed.confidence * 100)}% sure, for ${duration(bed.time_in_stage_s / 60)}`
    : "no current stage";
  return [
    el("div", { class: "head" }, el("h1", {}, bed.bed), el("span", { class: `state ${bed.state}` }, STATES[bed.state])),
    el("div", { class: "now" }, el("span", { class: `stage ${bed.stage ?? ""}` }, bed.stage ?? "\u2013"), el("span", {}, facts)),
    bed.synthetic && el("p", { class: "synthetic" }, "Synthetic signal"),
    bed.alerts.map((alert) => el("p", { class: `alert ${alert.severity}` }, `\u25B2 ${alert.message}`)),
    advice(bed),
  ].flat();
}

export function statistics(figures) {
  const percent = (value) => (value === null ? "none" : `${value.toFixed(0)}%`);
  const share = (stage) => (figures.stage_percent[stage] == null ? "" : ` (${percent(figures.stage_percent[stage])})`);
  const rows = [
    ["Time in bed", duration(figures.time_in_bed_min)],
    ["Total sleep", duration(figures.total_sleep_min)],
    ["Efficiency", percent(figures.efficiency_percent)],
    ["Sleep latency", duration(figures.sleep_latency_min)],
    ["REM latency", duration(figures.rem_latency_min)],
    ["Wake after onset", duration(figures.wake_after_onset_min)],
    ["Awakenings", figures.awakenings],
    ["Unscored", duration(figures.unscored_min)],
    ...STAGES.map((stage) => [el("span", { class: stage }, stage), duration(figures.stage_min[stage]) + share(stage)]),
  ];
  return el("table", {}, rows.map((row) => el("tr", {}, row.map((cell) => el("td", {}, cell)))));
}

export function alertLog(night) {
  if (!night.alerts.length) return el("p", { class: "quiet" }, "None.");
  return night.alerts.slice(-200).reverse().map((alert) => {
    const at = clock(Date.parse(night.started) + ((alert.epoch ?? -1) + 1) * 30000);
    const style = alert.state === "raised" ? alert.severity : "quiet";
    return el("p", { class: style }, `${at} ${alert.rule} ${alert.state}: ${alert.message}`);
  });
}

export function downloads(night) {
  const files = { Report: "report.html", CSV: "stages.csv", "EDF+": "hypnogram.edf", BIDS: "events.tsv" };
  const link = ([label, file]) => el("a", { href: `api/nights/${encodeURIComponent(night.night)}/${file}` }, label);
  return el("div", { class: "links" }, night.epochs > 0 && Object.entries(files).map(link));
}
