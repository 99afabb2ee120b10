// Exact checks for resent packets and for loops, as streamstage/quality/repeats.py.

import { argmax, extremes, mean } from "./numbers.js";

export const LOOP_MEMORY_EPOCHS = 20;
const FINGERPRINT_SAMPLES = 24,
  LEAST_VALUES = 8,
  KEPT_PER_EPOCH = 3,
  LEAST_MATCHES = 2;
const PROBES = 100,
  PROBE_SAMPLES = 4,
  MAX_RESENT = 0.08,
  OVER_CHANCE = 5;

/**
 * The samples around the steepest rise of each second, as text. The signal itself chooses these
 * places, so they come again wherever a loop meets the grid. Later epochs are compared with `kept`.
 */
export function fingerprintsOf(epoch, rateHz) {
  const second = Math.floor(rateHz),
    stride = Math.max(1, second >> 7);
  const perPart = Math.floor(epoch.length / second / KEPT_PER_EPOCH);
  const all = [],
    steepest = [];
  for (let start = 0; all.length < perPart * KEPT_PER_EPOCH; start += second) {
    const rises = epoch.subarray(start + 1, start + second).map((v, at) => v - epoch[start + at]);
    const place = argmax(rises);
    const around = Array.from(
      { length: FINGERPRINT_SAMPLES },
      (_, at) => epoch[Math.min(epoch.length - 1, Math.max(0, start + place + stride * (at - 8)))],
    );
    // A coarse or clipped signal repeats itself by chance.
    all.push(new Set(around).size >= LEAST_VALUES ? around.join() : null);
    steepest.push(rises[place]);
  }
  const kept = Array.from({ length: KEPT_PER_EPOCH }, (_, part) => {
    const first = part * perPart;
    return all[first + argmax(steepest.slice(first, first + perPart))];
  });
  return { own: all.filter(Boolean), kept };
}

/** Whether an epoch repeats itself, or the earlier epochs of which these were kept. */
export function loops({ own }, earlier) {
  const unseen = new Set(own);
  for (const fingerprint of earlier.flat()) unseen.delete(fingerprint);
  return own.length - unseen.size >= LEAST_MATCHES;
}

/** Whether many samples come again after one and the same delay, of up to a second. */
export function hasResentPackets(epoch, rateHz) {
  const longest = Math.floor(rateHz),
    counts = new Float64Array(longest);
  for (let probe = 0; probe < PROBES; probe++) {
    // The golden ratio spreads the probes evenly, but in step with no packet size.
    const at = Math.floor(((probe * 0.6180339887) % 1) * (epoch.length - longest - PROBE_SAMPLES));
    const first = epoch.subarray(at, at + PROBE_SAMPLES);
    if (first.some((value, k) => value === first[k - 1])) continue;
    for (let delay = 1; delay <= longest; delay++) {
      if (epoch[at + delay] !== first[0]) continue;
      if (first.every((value, k) => value === epoch[at + delay + k])) counts[delay - 1]++;
    }
  }
  return extremes(counts)[1] > MAX_RESENT * PROBES + OVER_CHANCE * mean(counts);
}
