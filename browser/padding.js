// Finds dropout padding: the zeros, or the last value held, that a sender puts for lost samples.
// Left in, it makes any sleep look like wake. This follows streamstage/quality/padding.py.

import { count, extremes, mean, median } from "./numbers.js";

const SHORTEST_HOLD = 8,
  LEAST_PARKED = 8; // These are in samples.
const CHANCE = 1e-18; // A run is padding if chance makes it less often than this.
const LONGEST_USUAL = 8,
  RESTING = 2.5,
  LEAST_PACKETS = 3,
  JUMP = 3,
  LEAP = 8;
const FLAT = 0.55; // One run that is longer than this share of an epoch is a dead line.

/** The runs of equal samples. Most are of one. */
function runsOf(row) {
  const runs = [];
  row.forEach((value, start) => {
    if (start && value === row[start - 1]) runs.at(-1).length++;
    else runs.push({ at: runs.length, start, value, length: 1 });
  });
  return runs;
}

function hasHold(row) {
  let length = 0;
  return row.some((v, at) => (length = v === row[at - 1] ? length + 1 : 1) >= SHORTEST_HOLD);
}

/** These runs of one value, if most steps to and from them are so many times the next step. */
function ifLeaptTo(runs, there, least, usualStep) {
  const valueAt = (at) => runs[Math.min(runs.length - 1, Math.max(0, at))].value;
  let telling = 0,
    leaps = 0;
  for (const { at, value } of there) {
    for (const side of [-1, 1]) {
      const near = valueAt(at + side),
        far = valueAt(at + 2 * side);
      if (![near, far].every((other) => Number.isFinite(other) && other !== value)) continue;
      telling++;
      if (Math.abs(near - value) > least * Math.max(Math.abs(near - far), usualStep)) leaps++;
    }
  }
  return 2 * leaps > telling ? there : [];
}

/** `crowded` has the row's lowest and highest value, if many samples lie there. */
function paddedRuns(runs, crowded) {
  const stepInto = (at) => Math.abs(runs[at]?.value - runs[at - 1]?.value);
  const known = (values) => values.filter((value) => !Number.isNaN(value));
  const steps = known(runs.map(({ at }) => stepInto(at)));
  const usualStep = steps.length ? median(steps) : Infinity,
    small = RESTING * extremes(steps)[0];
  // A signal so faint that it moves by its least steps rests between two such steps.
  const isAtRest = ({ at }) => {
    const beside = known([stepInto(at), stepInto(at + 1)]);
    return usualStep < small && beside.length > 0 && Math.max(...beside) < small;
  };
  const lengths = runs.filter(({ value }) => !Number.isNaN(value)).map(({ length }) => length);
  const longest = LONGEST_USUAL * median(lengths);
  const usual = mean(lengths.map((length) => Math.min(length, longest)));
  const long = runs.filter(
    (run) =>
      run.length >= Math.max(SHORTEST_HOLD, 2 * usual) &&
      !crowded.includes(run.value) &&
      !isAtRest(run),
  );
  // A coarse signal repeats itself by nature, and so does a slower one that was held.
  const beyondChance = Math.log(CHANCE) / Math.log(Math.max(1 - 1 / usual, CHANCE)) + 1;
  const padded = [long.filter(({ length }) => length > beyondChance)];
  // Lost packets may be too short for that, but all hold one value.
  const [packets = []] = [...Map.groupBy(long, ({ value }) => value).values()].sort(
    (a, b) => b.length - a.length || a[0].value - b[0].value,
  );
  if (packets.length >= LEAST_PACKETS) padded.push(ifLeaptTo(runs, packets, JUMP, usualStep));
  // Zeros lie beyond a signal that has an offset, and show there however short they are.
  for (const end of crowded) {
    padded.push(
      ifLeaptTo(
        runs,
        runs.filter(({ value }) => value === end),
        LEAP,
        usualStep,
      ),
    );
  }
  return padded.flat();
}

/** A copy of a window of two epochs, with NaN in place of padding. */
export function withoutPadding(window) {
  const copy = window.slice(),
    size = window.length / 2,
    [low, high] = extremes(window);
  const crowded = [low, high].filter((end) => count(window, (v) => v === end) >= LEAST_PARKED);
  if (!(low < high && (crowded.length || hasHold(window)))) return copy;
  const padded = paddedRuns(runsOf(window), crowded);
  for (const first of [0, size]) {
    const spans = padded.map(({ start, length }) =>
      [start, start + length].map((at) => Math.min(first + size, Math.max(first, at))),
    );
    if (spans.some(([start, stop]) => stop - start > FLAT * size)) continue;
    for (const [start, stop] of spans) copy.fill(NaN, start, stop);
  }
  return copy;
}
