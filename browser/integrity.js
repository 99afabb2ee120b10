// Exact checks for missing, flat and clipped samples, as streamstage/quality/integrity.py.

import { CLIPPED, FLAT, MISSING } from "./causes.js";
import { count, extremes } from "./numbers.js";

export const MAX_MISSING = 0.2; // This and the next are shares of an epoch's samples.
const MAX_CLIPPED = 0.4;
const MAX_FLAT = 0.5; // This is a share of its seconds.
const GARBAGE_UV = 1e14;
const ROUNDING = 4e-7; // A second that varies by less than this share of its value is constant.
const LONGEST_STRAIGHT_BRIDGE = 3;

function isMonotonic(samples) {
  const moves = (sign) => samples.every((v, at) => !at || sign * (v - samples[at - 1]) >= 0);
  return moves(1) || moves(-1);
}

function flatOrClipped(samples, second) {
  const seconds = [];
  for (let start = samples.length % second; start < samples.length; start += second) {
    const part = samples.subarray(start, start + second),
      [low, high] = extremes(part);
    seconds.push({ part, low, high });
  }
  const most = (test) => count(seconds, test) > MAX_FLAT * seconds.length;
  // A straight line, as over a long dropout, has its extremes at the ends of each second.
  const mayBeLine = most(({ part, low, high }) => Math.abs(part.at(-1) - part[0]) === high - low);
  const isFlat = ({ part, low, high }) =>
    high - low <= ROUNDING * Math.abs(high) || (mayBeLine && isMonotonic(part));
  if (most(isFlat)) return FLAT;
  const [bottom, top] = extremes(seconds.flatMap(({ low, high }) => [low, high]));
  const atRails = count(samples, (value) => value >= top || value <= bottom);
  return atRails > MAX_CLIPPED * samples.length ? CLIPPED : null;
}

export function blankGarbage(samples) {
  samples.forEach((value, at) => Math.abs(value) >= GARBAGE_UV && (samples[at] = NaN));
}

/** Fill holes. A straight line would read as silence, so longer ones mirror their neighbours. */
export function bridge(samples) {
  const holes = [];
  for (let start = 0; start < samples.length; start++) {
    if (!Number.isNaN(samples[start])) continue;
    let stop = start;
    while (Number.isNaN(samples[stop])) stop++;
    const from = samples[start - 1] ?? samples[stop],
      to = samples[stop] ?? from;
    for (let at = start; at < stop; at++) {
      samples[at] = from + ((to - from) * (at - start + 1)) / (stop - start + 1);
    }
    holes.push([start, stop - start]);
  }
  for (const [start, size] of holes) {
    const first = start >= size ? start - size : start + size;
    const beside = samples.subarray(first, first + size);
    if (size <= LONGEST_STRAIGHT_BRIDGE || beside.length < size) continue;
    const from = beside[size - 1],
      to = beside[0];
    for (let at = 0; at < size; at++) {
      samples[start + at] += beside[size - 1 - at] - (from + ((to - from) * at) / (size - 1));
    }
  }
}

/**
 * The cause for which an epoch fails, or null. Makes the samples finite in place: the holes of an
 * epoch that passes are bridged, and one that fails becomes zeros.
 */
export function checkEpoch(samples, rateHz) {
  blankGarbage(samples);
  const present = samples.filter((value) => !Number.isNaN(value));
  const enough = present.length >= (1 - MAX_MISSING) * samples.length;
  const cause = enough ? flatOrClipped(present, Math.floor(rateHz)) : MISSING;
  if (cause) samples.fill(0);
  else bridge(samples);
  return cause;
}
