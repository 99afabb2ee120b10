// Spikes and pops are edges far steeper than the signal on both sides of them. After a spike the
// signal is back where it was; after a pop it is displaced, and creeps back. This follows
// streamstage/signals/cleaning/transients.py, which explains each limit.

import {
  argmax,
  blockMeans,
  blocks,
  diff,
  extremes,
  mean,
  round,
  sum,
  upperMedian,
} from "./numbers.js";

const GRID_HZ = 100,
  MIN_RATE_HZ = 90,
  MAX_EVENTS_PER_S = 0.6;
// These are multiples of the mean step beside an edge.
const DISTURBED = 3.5,
  STEEP = 7,
  MARKED = 12,
  SPIKE = 14,
  GROSS = 25;
const MEDIAN = 0.85,
  QUARTILE = 1.35; // These are a signal's steps, over their mean.
const GAP_S = 0.025,
  SIDE_S = 0.5,
  LONGEST_S = 0.16,
  RISE_S = 0.025,
  LEVEL_S = 0.06;
const AT_ONCE = 1.3,
  DISPLACED = 5;
const FADE_S = 4,
  FADE_GRID_HZ = 25,
  USUAL_FADE_S = 0.4;
const FADE_TIMES_S = [0.05, 0.1, 0.17, 0.27, 0.4, 0.6, 0.9, 1.5];
const HISS = 1.3,
  HISS_EVERY = 24,
  SMOOTHING = [1, 4, 6, 4, 1],
  SMOOTHED_STEP = 0.65;
const FOOT = 1,
  RINGING = 2;

/** The ways in which a step of 1 may die away: by itself, or through a high-pass filter. */
const FADES = [
  ...FADE_TIMES_S.map((tauS) => (t) => Math.exp(-t / tauS)),
  ...[1.3, 2.2, 3.2, 4.4, 7].flatMap((w) =>
    [0, 1, 1.6].map((dip) => (t) => Math.exp(-w * t) * (Math.cos(w * t) - dip * Math.sin(w * t))),
  ),
];

const steepAt = (rateHz) => (rateHz >= MIN_RATE_HZ ? STEEP : MARKED);
const factorAt = (rateHz) => Math.max(1, Math.floor(rateHz / GRID_HZ));
const highest = (values) => extremes(values)[1];
const range = (values) => highest(values) - extremes(values)[0];
const mirrored = (values, at) =>
  values[values.length - 1 - Math.abs(values.length - 1 - Math.abs(at))];

/** A quick look: whether a row may have `edges`, and whether `hiss` would hide a spread one. */
export function suspicions(row, rateHz) {
  const factor = factorAt(rateHz),
    size = round(rateHz / factor),
    steps = diff(blockMeans(row, factor));
  const pairs = blocks(steps, 2).filter((_, at) => (2 * at) % HISS_EVERY === 0);
  const one = upperMedian(pairs.map(([first]) => Math.abs(first)));
  const two = upperMedian(pairs.map(([first, second]) => Math.abs(first + second)));
  const sizes = steps.map(Math.abs);
  const edges = [...blocks(sizes, size), sizes.subarray(-size)].some((second) => {
    const top = highest(second);
    return top > (0.85 * steepAt(rateHz) * (sum(second) - 2 * top)) / size;
  });
  return { edges, hiss: two < HISS * one && rateHz >= MIN_RATE_HZ };
}

const smoothed = (samples) =>
  samples.map(
    (_, at) => SMOOTHING.reduce((total, w, k) => total + w * mirrored(samples, at + k - 2), 0) / 16,
  );

/** The first and last of the places that a chain of short gaps joins to this one. */
function runAround(at, places, gap) {
  let [first] = places,
    last = first;
  for (const place of places) {
    if (place - last > gap) {
      if (last >= at) break;
      first = place;
    }
    last = place;
  }
  return [first, last];
}

/** Each edge has the good samples `before` and `after` it, its `usualStep` and its `topStep`. */
function edgesOf(coarse, rateHz, steep) {
  const steps = diff(coarse).map(Math.abs),
    gap = Math.max(1, round(GAP_S * rateHz));
  const side = Math.max(20, round(SIDE_S * rateHz)),
    longest = Math.max(2, round(LONGEST_S * rateHz));
  const usual = upperMedian(steps.filter((_, at) => at % 3 === 0)) / MEDIAN,
    places = [...steps.keys()];
  let large = places.filter((at) => steps[at] > 0.8 * steep * usual);
  if (large.length > side) {
    // In a burst of alpha or muscle, hardly any stands out.
    const seconds = blocks(steps, 2 * side).map((second) => upperMedian(second) / MEDIAN);
    const levelAt = (at) => seconds[Math.floor(at / (2 * side))] ?? seconds.at(-1);
    large = large.filter((at) => steps[at] > 0.5 * steep * levelAt(at));
  }
  const edges = [];
  for (const at of usual ? large : []) {
    // The level of each side is taken past the ringing. A quartile is blind to another spike there.
    const quartiles = [-1, 1].map((sign) => {
      const step = (_, k) => mirrored(steps, at + sign * ((longest >> 1) + 1 + k));
      return Float64Array.from({ length: side }, step).sort()[(3 * side) >> 2];
    });
    const usualStep = Math.max(highest(quartiles) / QUARTILE, 0.8 * usual);
    if (steps[at] <= steep * usualStep || at < edges.at(-1)?.after) continue;
    const near = places.slice(Math.max(0, at - longest), at + longest + 1);
    const [before, end] = runAround(
      at,
      near.filter((k) => steps[k] > DISTURBED * usualStep),
      gap,
    );
    const topStep = highest(steps.subarray(before, end + 1));
    if (end - before < longest) edges.push({ before, after: end + 1, usualStep, topStep });
  }
  return edges;
}

/** The fade that best explains the slopes after a jump. */
function fadeOf(after, jump, rateHz) {
  const step = Math.max(1, round(rateHz / FADE_GRID_HZ)),
    part = after.subarray(0, round(FADE_S * rateHz));
  const made = (shape) =>
    part.map((_, at) => jump * shape(at / rateHz) * Math.min(1, 2 * (1 - at / rateHz / FADE_S)));
  if (after.length < 4 * step) return made(FADES[FADE_TIMES_S.indexOf(USUAL_FADE_S)]);
  const fades = FADES.map(made);
  const slopesLeft = (fade) =>
    diff(
      blockMeans(
        part.map((value, at) => value - fade[at]),
        step,
      ),
    );
  return fades[argmax(fades.map((fade) => -sum(slopesLeft(fade).map((slope) => slope ** 2))))];
}

/** Eyes make steps too, but over several samples. So does a pop behind a low-pass filter. */
function isSudden(jump, step, usualStep, rateHz, role) {
  const atOnce = jump < AT_ONCE * step,
    marked = step > MARKED * usualStep;
  if (rateHz < MIN_RATE_HZ) return atOnce && role !== "eog";
  return role === "eog" ? atOnce && marked : atOnce || (marked && jump < RISE_S * rateHz * step);
}

/** Whether the level after a jump stays displaced, by more than the signal moves by itself. */
function stays(coarse, edge, rateHz) {
  const size = Math.max(3, round(LEVEL_S * rateHz));
  const before = coarse.subarray(Math.max(0, edge.before - size + 1), edge.before + 1);
  const after = coarse.subarray(edge.after, edge.after + size);
  const jump = after[0] - before.at(-1),
    share = (mean(after) - mean(before)) / jump;
  const usual = upperMedian(diff(blockMeans(coarse, size)).map(Math.abs));
  const swing = Math.max(range(before), 0.5 * range(after));
  return share > 0.55 && share < 1.4 && Math.abs(jump) > Math.max(DISPLACED * usual, 1.5 * swing);
}

/** `rise` is the edge at the source's rate, where averaging has not split its steepest step. */
function kindOf(edge, coarse, rise, rateHz, role) {
  const factor = factorAt(rateHz),
    part = coarse.subarray(edge.before, edge.after + 1);
  const jump = Math.abs(part.at(-1) - part[0]),
    gridHz = rateHz / factor;
  if (jump <= range(part) / 2) {
    return edge.topStep > (role === "eeg" ? SPIKE : GROSS) * edge.usualStep ? "spikes" : null;
  }
  const step = highest(rise.subarray(factor).map((value, at) => Math.abs(value - rise[at])));
  return isSudden(jump, step, edge.usualStep, gridHz, role) && stays(coarse, edge, gridHz)
    ? "pops"
    : null;
}

/**
 * Repairs a row in place, and returns "spikes" or "pops" for each repair. `onlyGross` leaves alone
 * whatever could be part of a heartbeat.
 */
export function removeTransients(row, rateHz, role, { onlyGross = false, underHiss = false } = {}) {
  const factor = factorAt(rateHz),
    means = blockMeans(row, factor),
    kinds = [];
  const coarse = underHiss ? smoothed(means) : means;
  const span = ({ before, after }) => [
    before * factor + ((factor - 1) >> 1),
    after * factor + (factor >> 1),
  ];
  let edges = edgesOf(coarse, rateHz / factor, onlyGross ? GROSS : steepAt(rateHz));
  if (edges.length > ((MAX_EVENTS_PER_S / (onlyGross ? 3 : 1)) * row.length) / rateHz) {
    edges = edges.filter(
      (edge) => edge.after - edge.before === 2 && edge.topStep > GROSS * edge.usualStep,
    );
  }
  // Going backwards puts a later pop out of the way of an earlier one's fade.
  for (const edge of edges.reverse()) {
    if (underHiss) edge.topStep /= SMOOTHED_STEP;
    let [first, last] = span(edge);
    // At the window's ends there is only one good side, and no telling a spike from a pop.
    if (edge.before === 0 || edge.after === coarse.length - 1) {
      if (edge.topStep <= SPIKE * edge.usualStep) continue;
      if (edge.before === 0) row.fill(row[last], 0, last);
      else row.fill(row[first], first);
      kinds.push("spikes");
      continue;
    }
    const kind = kindOf(edge, coarse, row.subarray(first, last + 1), rateHz, role);
    if (!kind) continue;
    if (kind === "spikes" && underHiss) {
      // Hiss hides a spike's foot and its ringing.
      edge.before = Math.max(0, edge.before - FOOT);
      edge.after = Math.min(coarse.length - 1, edge.after + RINGING);
      [first, last] = span(edge);
    }
    const jump = coarse[edge.after] - coarse[edge.before];
    // A high-pass filter gives even a spike a tail.
    if (
      kind === "pops" ||
      Math.abs(jump) > 3 * edge.usualStep * Math.sqrt(edge.after - edge.before + 1)
    ) {
      fadeOf(row.subarray(last), jump, rateHz).forEach((value, at) => (row[last + at] -= value));
    }
    for (let at = first + 1; at < last; at++) {
      row[at] = row[first] + ((row[last] - row[first]) * (at - first)) / (last - first);
    }
    kinds.push(kind);
  }
  return kinds;
}
