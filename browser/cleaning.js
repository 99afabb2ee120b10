// Removes spikes, pops and sweat artifact, in the order of streamstage/signals/cleaning/cleaner.py.
// Python also removes the heartbeat and line noise other than mains hum, which cost fewer stages.

import { MAX_MISSING, blankGarbage, bridge } from "./integrity.js";
import { count } from "./numbers.js";
import { hasSweat, removeSweat } from "./sweat.js";
import { removeTransients, suspicions } from "./transients.js";

/**
 * Takes a window of two epochs, of which the last has passed the integrity checks. Returns that
 * epoch's `samples` without artifacts, and the kinds that were `cleaned` from the window.
 */
export function cleanEpoch(window, rateHz, role) {
  const size = window.length / 2;
  const hasContext = count(window.subarray(0, size), Number.isFinite) >= (1 - MAX_MISSING) * size;
  const row = window.slice(hasContext ? 0 : size);
  blankGarbage(row);
  bridge(row);
  const { edges, hiss } = suspicions(row, rateHz),
    cleaned = [];
  if (edges) cleaned.push(...removeTransients(row, rateHz, role, { onlyGross: true }));
  if (hiss && role === "eeg")
    cleaned.push(...removeTransients(row, rateHz, role, { underHiss: true }));
  if (edges) cleaned.push(...removeTransients(row, rateHz, role));
  if (hasSweat(row, rateHz, role) && removeSweat(row, rateHz)) cleaned.push("sway");
  return { samples: row.subarray(-size), cleaned: [...new Set(cleaned)] };
}
