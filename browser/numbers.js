// Small reductions over arrays.

export const sum = (values) => values.reduce((total, value) => total + value, 0);
export const mean = (values) => sum(values) / values.length;
export const argmax = (values) => values.reduce((best, v, at) => (v > values[best] ? at : best), 0);
export const count = (values, test) => values.reduce((total, v) => total + (test(v) ? 1 : 0), 0);

/** The lowest and the highest value, leaving NaN aside. */
export function extremes(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (value < low) low = value;
    if (value > high) high = value;
  }
  return [low, high];
}

export function median(values) {
  const sorted = Float64Array.from(values).sort();
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export const upperMedian = (values) => Float64Array.from(values).sort()[values.length >> 1];

/** Python's `round`, which takes a half to the even number. */
export const round = (value) => (value % 1 === 0.5 ? 2 * Math.round(value / 2) : Math.round(value));

/** The change from each value of a typed array to the next. */
export const diff = (values) => values.subarray(1).map((value, at) => value - values[at]);

/** A typed array cut into whole blocks, from its start. */
export const blocks = (values, size) =>
  Array.from({ length: values.length / size }, (_, at) =>
    values.subarray(at * size, (at + 1) * size),
  );

export const blockMeans = (values, size) =>
  size === 1 ? values : Float64Array.from(blocks(values, size), mean);
