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
