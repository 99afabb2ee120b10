// A night along its clock. An epoch without a stage is hatched, and nothing is drawn across it.
import { EPOCH_S, STAGES, clock, timeIn } from "../words.js";
import { begin, hatch } from "./canvas.js";

const ROWS = ["W", "REM", "N1", "N2", "N3"];
const LEFT = 42;
const AXIS = 22;
const TICK_SPACING = 56;
const HEAT = [[8, 6, 20], [60, 20, 100], [150, 45, 115], [225, 95, 85], [245, 200, 130]];

const spanOf = (night) => Math.max(20, night.stages.length + 1);

function runs(epochs, key) {
  const found = [];
  epochs.forEach((epoch, at) => {
    if (at && key(epoch) === key(epochs[at - 1])) found.at(-1).stop = at + 1;
    else found.push({ epoch, start: at, stop: at + 1 });
  });
  return found;
}

// The epoch under a click on one of these charts.
export function epochAt({ currentTarget, offsetX }, night) {
  const at = Math.floor(((offsetX - LEFT) / (currentTarget.clientWidth - LEFT)) * spanOf(night));
  return Math.max(0, Math.min(at, night.stages.length - 1));
}

// The clock axis and the gaps, which all three charts share.
function frame(canvas, night, labels) {
  const chart = begin(canvas);
  const { width, height, box, label } = chart;
  const [span, bottom, start] = [spanOf(night), height - AXIS, timeIn(night, 0)];
  const x = (epoch) => LEFT + (epoch / span) * (width - LEFT);
  const fits = (minutes) => x((minutes * 60) / EPOCH_S) - LEFT >= TICK_SPACING;
  const step = ([1, 2, 5, 10, 15, 30, 60, 120, 180, 240, 360, 720].find(fits) ?? 1440) * 60000;
  for (let at = Math.ceil(start / step) * step - start; at < span * EPOCH_S * 1000; at += step) {
    const left = x(at / 1000 / EPOCH_S);
    box("line", Math.round(left), 0, 1, bottom + 4);
    if (left < width - 18) label(clock(timeIn(night, at / 1000)), left, height - 8, "center");
  }
  for (const [text, share] of labels) label(text, LEFT - 6, Math.min(share * bottom, bottom - 4), "right");
  for (const run of runs(night.stages, (epoch) => epoch.stage === null)) {
    if (run.epoch.stage === null) hatch(chart, x(run.start), x(run.stop), bottom);
  }
  return { ...chart, x, bottom };
}

// Time with the lights on is dimmed, and each mark has a line.
function drawMarks({ x, bottom, box, dashes }, { stages, marks = [], in_bed: inBed = {} }) {
  const at = (seconds) => x(Math.max(0, Math.min(seconds / EPOCH_S, stages.length)));
  const { lights_off_s: off, lights_on_s: on } = inBed;
  if (off != null) box("card", x(0), 0, at(off) - x(0), bottom, 0.6);
  if (on != null) box("card", at(on), 0, x(stages.length) - at(on), bottom, 0.6);
  for (const { mark, onset } of marks) {
    if (mark === "note") box("text", at(onset) - 2.5, 0, 5, 5);
    else dashes("warn", [at(onset), 0], [at(onset), bottom]);
  }
}

export function drawHypnogram(canvas, night, cursor = null) {
  const middle = (stage) => (ROWS.indexOf(stage) + 0.6) / (ROWS.length + 0.2);
  const chart = frame(canvas, night, ROWS.map((stage) => [stage, middle(stage)]));
  const { pen, x, bottom, colour, box, dashes } = chart;
  const thickness = Math.min(16, bottom / 8);
  const tail = night.stages.findIndex((epoch) => !epoch.final);
  if (tail >= 0) dashes("text", [x(tail), 0], [x(tail), bottom]);
  let before = null;
  for (const { epoch, start, stop } of runs(night.stages, (e) => `${e.stage}${e.final}${e.corrected}`)) {
    const across = Math.max(1.2, x(stop) - x(start));
    if (epoch.stage) {
      const y = middle(epoch.stage) * bottom;
      if (before) box("quiet", x(start), y, 0.8, middle(before) * bottom - y, 0.45);
      pen.fillStyle = pen.strokeStyle = colour(epoch.stage);
      pen[epoch.final ? "fillRect" : "strokeRect"](x(start), y - thickness / 2, across, thickness);
    }
    if (epoch.corrected) box("good", x(start) - 1, bottom - 3, across + 2, 5);
    before = epoch.stage;
  }
  drawMarks(chart, night);
  if (cursor !== null) box("text", x(cursor + 0.5) - 1, 0, 2, bottom + 4);
}

export function drawProbabilities(canvas, night) {
  const { pen, x, bottom, colour } = frame(canvas, night, [["1", 0], ["0.5", 0.5], ["0", 1]]);
  const colours = ROWS.map(colour);
  const snap = (at) => Math.round(x(at) * devicePixelRatio) / devicePixelRatio;
  night.stages.forEach((epoch, at) => {
    let top = 0;
    pen.globalAlpha = epoch.final ? 0.9 : 0.45;
    for (const [row, stage] of epoch.probabilities ? ROWS.entries() : []) {
      const height = epoch.probabilities[STAGES.indexOf(stage)] * bottom;
      pen.fillStyle = colours[row];
      pen.fillRect(snap(at), top, snap(at + 1) - snap(at), height);
      top += height;
    }
  });
}

export function drawSpectrogram(canvas, night) {
  const spectra = night.stages.map((e) => Uint8Array.from(atob(e.spectrum ?? ""), (c) => c.charCodeAt(0)));
  const bins = spectra.reduce((most, spectrum) => Math.max(most, spectrum.length), 0);
  const labels = bins ? [[`${bins / 2} Hz`, 0], [`${bins / 4}`, 0.5], ["0", 1]] : [];
  const { pen, x, bottom } = frame(canvas, night, labels);
  if (!bins) return;
  const sorted = Uint8Array.from(spectra.flatMap((spectrum) => [...spectrum])).sort();
  const [low, high] = [0.02, 0.98].map((share) => sorted[Math.floor(share * sorted.length)]);
  const image = new ImageData(spectra.length, bins);
  spectra.forEach((spectrum, column) => spectrum.forEach((value, bin) => {
    const level = Math.min(Math.max((value - low) / (high - low + 1), 0), 0.999) * (HEAT.length - 1);
    const [from, to] = HEAT.slice(Math.floor(level));
    const pixel = from.map((part, i) => part + (to[i] - part) * (level % 1));
    image.data.set([...pixel, 255], 4 * ((bins - 1 - bin) * spectra.length + column));
  }));
  const sheet = Object.assign(document.createElement("canvas"), { width: image.width, height: bins });
  sheet.getContext("2d").putImageData(image, 0, 0);
  pen.imageSmoothingEnabled = x(1) - x(0) < 1;
  pen.drawImage(sheet, x(0), 0, x(spectra.length) - x(0), bottom);
}
