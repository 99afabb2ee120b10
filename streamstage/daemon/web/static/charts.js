// Canvas drawing. An epoch without signal is hatched, and nothing is drawn across it.
import { clock } from "./dom.js";

export const STAGES = ["W", "N1", "N2", "N3", "REM"];
const ROWS = ["W", "REM", "N1", "N2", "N3"];
const EPOCH_MS = 30000;
const LEFT = 38;
const AXIS = 20;
const HEAT = [[8, 6, 20], [60, 20, 100], [150, 45, 115], [225, 95, 85], [245, 200, 130]];

function begin(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  const style = getComputedStyle(canvas);
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "11px system-ui, sans-serif";
  pen.textBaseline = "middle";
  return { pen, width, height, colour: (name) => style.getPropertyValue(`--${name}`) };
}

function runs(epochs, key) {
  const found = [];
  epochs.forEach((epoch, at) => {
    if (at && key(epoch) === key(epochs[at - 1])) found.at(-1).stop = at + 1;
    else found.push({ epoch, start: at, stop: at + 1 });
  });
  return found;
}

function hatch({ pen, colour, bottom }, left, right) {
  pen.save();
  pen.beginPath();
  pen.rect(left, 0, Math.max(1, right - left), bottom);
  pen.clip();
  pen.strokeStyle = colour("quiet");
  pen.globalAlpha = 0.45;
  pen.beginPath();
  for (let x = left - bottom; x < right; x += 7) {
    pen.moveTo(x, bottom);
    pen.lineTo(x + bottom, 0);
  }
  pen.stroke();
  pen.restore();
}

// The clock axis and the gaps, which all three night charts share.
function frame(canvas, night, labels) {
  const chart = begin(canvas);
  const { pen, width, height, colour } = chart;
  const span = Math.max(20, night.stages.length + 1);
  chart.bottom = height - AXIS;
  chart.x = (epoch) => LEFT + (epoch / span) * (width - LEFT);
  const start = Date.parse(night.started);
  const minutes = [1, 2, 5, 10, 15, 30, 60, 120, 240, 720].find((m) => span / 2 / m < width / 75) ?? 1440;
  const step = minutes * 60000;
  const zone = new Date(start).getTimezoneOffset() * 60000;
  pen.textAlign = "center";
  for (let at = Math.ceil((start - zone) / step) * step + zone; at < start + span * EPOCH_MS; at += step) {
    const x = chart.x((at - start) / EPOCH_MS);
    pen.fillStyle = colour("line");
    pen.fillRect(Math.round(x), 0, 1, chart.bottom + 4);
    pen.fillStyle = colour("quiet");
    if (x < width - 16) pen.fillText(clock(at), x, height - 7);
  }
  pen.textAlign = "right";
  pen.fillStyle = colour("quiet");
  for (const [text, share] of labels) {
    pen.fillText(text, LEFT - 6, Math.min(Math.max(share * chart.bottom, 6), chart.bottom - 4));
  }
  for (const run of runs(night.stages, (epoch) => epoch.stage === null)) {
    if (run.epoch.stage === null) hatch(chart, chart.x(run.start), chart.x(run.stop));
  }
  return chart;
}

export function drawHypnogram(canvas, night) {
  const middle = (stage) => (ROWS.indexOf(stage) + 0.5) / ROWS.length;
  const { pen, x, bottom, colour } = frame(canvas, night, ROWS.map((stage) => [stage, middle(stage)]));
  const tail = night.stages.findIndex((epoch) => !epoch.final);
  if (tail >= 0) {
    pen.strokeStyle = colour("text");
    pen.setLineDash([3, 4]);
    pen.beginPath();
    pen.moveTo(x(tail), 0);
    pen.lineTo(x(tail), bottom);
    pen.stroke();
    pen.setLineDash([]);
  }
  let before = null;
  for (const { epoch, start, stop } of runs(night.stages, (e) => `${e.stage}${e.final}`)) {
    if (epoch.stage) {
      const y = middle(epoch.stage) * bottom;
      const box = [x(start), y - 7, Math.max(1.2, x(stop) - x(start)), 14];
      pen.fillStyle = colour("quiet");
      pen.globalAlpha = 0.45;
      if (before) pen.fillRect(x(start), y, 0.8, middle(before) * bottom - y);
      pen.globalAlpha = 1;
      pen.fillStyle = pen.strokeStyle = colour(epoch.stage);
      if (epoch.final) pen.fillRect(...box);
      else pen.strokeRect(...box);
    }
    before = epoch.stage;
  }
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

export function drawTrace(canvas, values, usable) {
  const { pen, width, height, colour } = begin(canvas);
  const reach = Math.max(1e-12, ...values.map(Math.abs));
  pen.strokeStyle = colour(usable ? "text" : "bad");
  pen.lineWidth = 0.8;
  pen.beginPath();
  values.forEach((value, at) => {
    const point = [(at / values.length) * width, height / 2 - (value / reach) * (height / 2 - 2)];
    if (value !== null) pen[values[at - 1] === null ? "moveTo" : "lineTo"](...point);
  });
  pen.stroke();
}
