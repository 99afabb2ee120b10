// Sweat artifact is the power under 0.7 Hz that the next octave cannot account for. This follows
// streamstage/signals/cleaning/sweat.py.

import { spectrumOf } from "./conditioning.js";
import { fft, inverseRealFft } from "./fft.js";
import { blockMeans, extremes, mean, round, sum } from "./numbers.js";

const LOW_HZ = 0.1,
  HIGH_HZ = 0.7,
  REFERENCE_TOP_HZ = 1.5,
  WIDTH_HZ = 0.1,
  GRID_HZ = 3;
// The strongest 0.1 Hz must exceed the reference so many times. Eyes roll slowly at sleep onset.
const EXCESS = { eeg: 22, eog: 400, emg: 400 };
const KEPT = 6; // The brain itself may have this many times the reference there.
const KNEE_HZ = 0.3; // Below this, the power of a waking or dreaming head rises by itself.
const EDGE_S = 0.1,
  TINY = 1e-30;

const powerOf = ({ re, im }) => re.map((value, bin) => value ** 2 + im[bin] ** 2);
const hann = (at, size) => 0.5 - 0.5 * Math.cos((2 * Math.PI * at) / (size - 1));
const padded = (values, length) => Float64Array.from({ length }, (_, at) => values[at] ?? 0);

export function hasSweat(row, rateHz, role) {
  const power = powerOf(spectrumOf(row, rateHz, EDGE_S)),
    windowS = round(row.length / rateHz);
  const band = (lowHz, highHz) => power.subarray(round(lowHz * windowS), round(highHz * windowS));
  const slow = band(LOW_HZ, HIGH_HZ),
    reference = mean(band(HIGH_HZ, REFERENCE_TOP_HZ)) + TINY;
  return slow.some((_, bin) => {
    const near = slow.filter((_, other) => Math.abs(other - bin) / windowS < 0.45 * WIDTH_HZ);
    const ownRise = Math.max(1, KNEE_HZ / (LOW_HZ + bin / windowS)) ** 2;
    return mean(near) / ownRise > EXCESS[role] * reference;
  });
}

/** Solves (identity + the Toeplitz matrix of `covariance`) x = values, by Gaussian elimination. */
function solve(covariance, values) {
  const size = values.length,
    x = values.slice();
  const rows = Array.from(x, (_, i) => x.map((_, j) => covariance[Math.abs(i - j)] + (i === j)));
  for (let pivot = 0; pivot < size; pivot++) {
    for (let i = pivot + 1; i < size; i++) {
      const factor = rows[i][pivot] / rows[pivot][pivot];
      for (let j = pivot; j < size; j++) rows[i][j] -= factor * rows[pivot][j];
      x[i] -= factor * x[pivot];
    }
  }
  for (let i = size - 1; i >= 0; i--) {
    for (let j = i + 1; j < size; j++) x[i] -= rows[i][j] * x[j];
    x[i] /= rows[i][i];
  }
  return x;
}

/** For each bin of a transform four times as long, the artifact's power over the brain's own. */
function excessOf(coarse, binHz) {
  const size = coarse.length,
    faded = coarse.map((v, at) => v * Math.sqrt(hann(at + 1, size + 2)));
  const raw = powerOf(fft(padded(faded, 4 * size))).subarray(0, 2 * size + 1);
  const kernel = Array.from({ length: 13 }, (_, at) => hann(at, 13) / 6);
  const power = raw.map((_, bin) =>
    sum(kernel.map((w, at) => w * (raw[Math.abs(bin + at - 6)] ?? 0))),
  );
  const above = power.filter((_, bin) => bin * binHz >= HIGH_HZ);
  const own = KEPT * mean(above) + 1e-9 * extremes(power)[1] + TINY;
  return power.map((value, bin) => (bin * binHz < HIGH_HZ ? Math.max(value / own - 1, 0) : 0));
}

/**
 * Subtracts the Wiener estimate of the artifact in place, and says whether there was any. It is
 * solved in time, on a coarse grid, since a filter would leave a swing at the window's end.
 */
export function removeSweat(row, rateHz) {
  const step = round(rateHz / GRID_HZ),
    means = blockMeans(row, step),
    level = mean(means);
  const coarse = means.map((value) => value - level),
    size = coarse.length;
  const excess = excessOf(coarse, 1 / (4 * size * (step / rateHz)));
  if (!excess.some(Boolean)) return false;
  const covariance = inverseRealFft(
    excess,
    excess.map(() => 0),
    4 * size,
  );
  const { re, im } = fft(padded(solve(covariance, coarse), 4 * size));
  // The estimate is made on a grid 8 times finer, and the droop of the block means is undone.
  const gain = excess.map((value, bin) => {
    const angle = (Math.PI * bin) / (4 * size);
    return 8 * value * (bin ? angle / Math.sin(angle) : 1);
  });
  const scaled = (part) => gain.map((value, bin) => value * part[bin]);
  const fine = inverseRealFft(scaled(re), scaled(im), 32 * size);
  for (let at = 0; at < row.length; at++) {
    const place = (8 * (at - (step - 1) / 2)) / step,
      below = Math.floor(place);
    row[at] -= fine.at(below) + (place - below) * (fine.at(below + 1) - fine.at(below));
  }
  return true;
}
