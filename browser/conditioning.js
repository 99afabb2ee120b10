// From one epoch at any rate to the graph's 3,000 samples, as streamstage/signals/conditioning.py.

import { fft, inverseRealFft } from "./fft.js";
import { mean, round } from "./numbers.js";
import { EPOCH_S } from "./vocabulary.js";

export const GRAPH_SAMPLES = 3000;
export const BAND_HZ = 0.5;
export const MAINS_HZ = [50, 60];
const HIGH_PASS_HZ = 0.2,
  ORDER = 2,
  EDGE_S = 0.5,
  TOP_HZ = 62;
const LOWEST_ALIAS_HZ = 35; // Hum that sampling folds lower than this cannot be told from EEG.
const NOTCH_HZ = 2,
  ALIAS_NOTCH_HZ = 0.3;

/** The FFT joins a window's two ends, so take out the line between them and fade both. */
function levelled(samples, rateHz, edgeS) {
  const size = samples.length,
    edge = Math.max(1, round(edgeS * rateHz));
  const first = mean(samples.subarray(0, edge)),
    rise = mean(samples.subarray(-edge)) - first;
  return Float64Array.from(samples).map((value, at) => {
    const level = value - first - (rise * (at - (edge - 1) / 2)) / (size - edge);
    const inside = Math.min(at + 1, size - at) / (edge + 1);
    return inside < 1 ? level * Math.sin((Math.PI / 2) * inside) ** 2 : level;
  });
}

export const spectrumOf = (samples, rateHz, edgeS) => fft(levelled(samples, rateHz, edgeS));

/** A zero-phase Butterworth high-pass, with a notch wherever mains hum appears at this rate. */
function gainAt(hz, rateHz) {
  let gain = 1 / (1 + (HIGH_PASS_HZ / Math.max(hz, 1e-9)) ** (2 * ORDER));
  for (const mainsHz of MAINS_HZ) {
    const seenHz = Math.abs(((mainsHz + rateHz / 2) % rateHz) - rateHz / 2);
    const widthHz = 2 * mainsHz <= rateHz ? NOTCH_HZ : ALIAS_NOTCH_HZ;
    if (seenHz <= LOWEST_ALIAS_HZ) continue;
    gain *= Math.min(1, Math.max(0, Math.abs(hz - seenHz) / widthHz - 1));
  }
  return gain;
}

function resampled({ re, im }, rateHz) {
  const size = re.length,
    length = (Math.min(size, GRAPH_SAMPLES) >> 1) + 1;
  const gain = Float64Array.from({ length }, (_, bin) => gainAt(bin / EPOCH_S, rateHz));
  const filtered = (part) => gain.map((value, bin) => (value * part[bin] * GRAPH_SAMPLES) / size);
  return Float32Array.from(inverseRealFft(filtered(re), filtered(im), GRAPH_SAMPLES));
}

function bandDensity({ re, im }, rateHz) {
  const size = re.length,
    step = EPOCH_S * BAND_HZ;
  const bands = new Float64Array(Math.min(Math.floor(((size >> 1) + 1) / step), TOP_HZ / BAND_HZ));
  for (let bin = 0; bin < bands.length * step; bin++) {
    bands[Math.floor(bin / step)] += (2 * (re[bin] ** 2 + im[bin] ** 2)) / (size * rateHz * step);
  }
  return bands;
}

/**
 * Takes one epoch of finite samples in a typed array. Returns the graph's `signal`, and `bands`,
 * the power density before any filter, in steps of BAND_HZ.
 */
export function condition(samples, rateHz) {
  const spectrum = spectrumOf(samples, rateHz, EDGE_S);
  return { signal: resampled(spectrum, rateHz), bands: bandDensity(spectrum, rateHz) };
}
