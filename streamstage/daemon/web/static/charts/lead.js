// One lead on a fixed scale, with a bar that says what it is. As for scorers, the EEG is negative up.
import { begin, hatch } from "./canvas.js";

// Microvolts from the top of a lane to its bottom.
const LANE_UV = { eeg: 250, eog: 250, emg: 100, ecg: 3000 };
// A lead without a known unit gets a lane this many times its usual peak-to-peak amplitude.
const LANE_PER_AMPLITUDE = 3;
// A slow wave is scored from 75 µV peak to peak, so EEG has guides at half of that.
const GUIDE_UV = 37.5;
const BARS_UV = [1000, 500, 200, 100, 50, 20, 10, 5, 2, 1];
const BAR_ROOM = 62;

// `lead` has `values` (null is a hole), `rate_hz`, `role`, `calibrated` and, if it is not, `amplitude`.
// `events` have a `type`, and a `start_s` and `stop_s` from the left edge.
export function drawLead(canvas, lead, { seconds, gain = 1, events = [], usable = true, scoring = false }) {
  const chart = begin(canvas);
  const { pen, height, colour, box, label, dashes } = chart;
  const width = chart.width - BAR_ROOM;
  const lane = (lead.calibrated ? LANE_UV[lead.role] : LANE_PER_AMPLITUDE * (lead.amplitude || 1)) / gain;
  const x = (second) => Math.max(0, Math.min(second / seconds, 1)) * width;
  const y = (value) => Math.max(0.5, Math.min((0.5 - value / lane) * height, height - 0.5));

  for (let second = 0; second <= seconds; second++) box("line", Math.round(x(second)), 0, 1, height, second % 5 ? 0.4 : 1);
  for (const { type, start_s: start, stop_s: stop } of events.filter((e) => e.stop_s >= 0 && e.start_s <= seconds)) {
    const across = Math.max(2, x(stop) - x(start));
    box(type, x(start), 0, across, height, start === stop ? 0.9 : 0.16);
    box(type, x(start), type === "spindle" ? 0 : height - 3, across, 3);
  }
  if (scoring && lead.calibrated && lead.role === "eeg") {
    for (const level of [GUIDE_UV, -GUIDE_UV]) dashes("link", [0, y(level)], [width, y(level)]);
  }

  const upwards = ["eeg", "eog", "emg"].includes(lead.role) ? -1 : 1;
  const [line, holes] = [new Path2D(), []];
  lead.values.forEach((value, at) => {
    const [left, resumes] = [x(at / lead.rate_hz), lead.values[at - 1] == null];
    if (value !== null) line[resumes ? "moveTo" : "lineTo"](left, y(upwards * value));
    else if (at && resumes) holes.at(-1).right = left;
    else holes.push({ left, right: left });
  });
  for (const { left, right } of holes) hatch(chart, left, right, height);
  Object.assign(pen, { strokeStyle: colour(usable ? "text" : "bad"), lineWidth: 0.9, lineJoin: "round" });
  pen.stroke(line);

  const bar = lead.calibrated && (BARS_UV.find((size) => size <= lane / 2) ?? 1);
  const scale = bar ? (bar < 1000 ? `${bar} µV` : "1 mV") : lead.role === "other" ? "relative" : "no unit";
  if (bar) box("text", width + 6, y(bar / 2), 2, y(-bar / 2) - y(bar / 2));
  label(scale, width + 12, height / 2);
  canvas.setAttribute("aria-label", `${lead.name}, ${seconds} s, scale: ${scale}`);
}

export function drawSeconds(canvas, seconds) {
  const { width, label } = begin(canvas);
  for (let second = 0; second <= seconds; second += 5) {
    label(second === seconds ? `${second} s` : `${second}`, (second / seconds) * (width - BAR_ROOM), 8, "center");
  }
}
