// Nights along the calendar. Each day has a slot, so a night that is missing leaves a gap.
import { clock } from "../words.js";
import { begin, hatch } from "./canvas.js";

const STACK = ["N3", "N2", "N1", "REM"];
const LEFT = 46;
const AXIS = 22;
const MARGIN = 8;
const LABEL_SPACING = 62;

// The slot under a click on one of these charts.
export function dayAt({ currentTarget, offsetX }, days) {
  return days[Math.floor(((offsetX - LEFT) / (currentTarget.clientWidth - LEFT)) * days.length)];
}

// The value axis runs from `top` to `bottom`, with a line at each `step`.
function frame(canvas, days, { top, bottom, step, name }) {
  const chart = begin(canvas);
  const { width, height, box, label } = chart;
  const slot = (width - LEFT) / days.length;
  const thickness = Math.max(1, Math.min(slot * 0.7, 26));
  const x = (at) => LEFT + (at + 0.5) * slot;
  const y = (value) => MARGIN + ((value - top) / (bottom - top)) * (height - AXIS - MARGIN);
  for (let value = Math.min(top, bottom); value <= Math.max(top, bottom); value += step) {
    box("line", LEFT, Math.round(y(value)), width - LEFT, 1);
    label(name(value), LEFT - 6, y(value), "right");
  }
  const every = [1, 2, 7, 14, 28, 56, 91, 182].find((count) => count * slot >= LABEL_SPACING) ?? 364;
  days.forEach(({ date }, at) => {
    if (at % every || x(at) > width - 22) return;
    label(date.toLocaleDateString([], { day: "numeric", month: "short", timeZone: "UTC" }), x(at), height - 8, "center");
  });
  const bar = (colour, at, from, to, alpha) => box(colour, x(at) - thickness / 2, y(from), thickness, y(to) - y(from), alpha);
  return { ...chart, x, y, bar, thickness };
}

function hours(low, high) {
  const step = high - low > 16 ? 4 : 2;
  return { low: Math.floor(low / step) * step, high: Math.ceil(high / step) * step, step };
}

// `bed_h` and `sleep_h` are [from, to] in clock hours after the midnight that starts the night's day.
export function drawTiming(canvas, days) {
  const edges = days.flatMap((day) => day.nights.flatMap((night) => night.bed_h));
  const { low, high, step } = hours(Math.min(...edges), Math.max(...edges));
  const { bar } = frame(canvas, days, { top: low, bottom: high, step, name: (hour) => clock(hour * 3600 * 1000) });
  days.forEach((day, at) => day.nights.forEach((night) => {
    bar("W", at, ...night.bed_h, 0.55);
    if (night.sleep_h) bar("N2", at, ...night.sleep_h);
  }));
}

export function drawDuration(canvas, days) {
  const { high, step } = hours(0, Math.max(1, ...days.map((day) => (day.total_sleep_min + day.unscored_min) / 60)));
  const chart = frame(canvas, days, { top: high, bottom: 0, step, name: (hour) => `${hour} h` });
  const { bar, x, y, thickness } = chart;
  days.forEach((day, at) => {
    let below = 0;
    for (const stage of STACK) bar(stage, at, below, below += day.stage_min[stage] / 60);
    hatch(chart, x(at) - thickness / 2, x(at) + thickness / 2, y(below), y(below + day.unscored_min / 60));
  });
}

export function drawShares(canvas, days) {
  const { bar } = frame(canvas, days, { top: 100, bottom: 0, step: 25, name: (share) => `${share}%` });
  days.forEach((day, at) => {
    let below = 0;
    for (const stage of day.total_sleep_min ? STACK : []) {
      bar(stage, at, below, below += (100 * day.stage_min[stage]) / day.total_sleep_min);
    }
  });
}

export function drawEfficiency(canvas, days) {
  const least = Math.min(...days.map((day) => day.efficiency_percent ?? 100));
  const step = least < 60 ? 20 : 10;
  const range = { top: 100, bottom: Math.min(80, Math.floor(least / step) * step), step, name: (share) => `${share}%` };
  const { pen, colour, x, y, thickness } = frame(canvas, days, range);
  const [line, dots] = [new Path2D(), new Path2D()];
  days.forEach(({ efficiency_percent: share }, at) => {
    if (share === null) return;
    line[days[at - 1]?.efficiency_percent == null ? "moveTo" : "lineTo"](x(at), y(share));
    dots.moveTo(x(at), y(share));
    dots.arc(x(at), y(share), Math.min(4, thickness / 2 + 1), 0, 2 * Math.PI);
  });
  pen.strokeStyle = pen.fillStyle = colour("good");
  pen.stroke(line);
  pen.fill(dots);
}
