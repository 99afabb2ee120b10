// Every few epochs, and at any doubt, asks the graph whether a channel is EEG as if its night had
// just begun. With hours of good EEG in its state, the graph takes many minutes to believe that an
// electrode has come off. This follows streamstage/staging/second_opinion.py.

import { NOT_EEG_LIMIT } from "./decision.js";

const EVERY_EPOCHS = 4;
const SUSPICION = 0.02; // A second opinion begins, and goes on, at this probability of "not EEG".
const LEAST_EPOCHS = 3,
  MOST_EPOCHS = 12; // On fewer epochs, quiet wake can pass for noise.
const SECONDED = 0.15; // With this probability from the night's own state, it need not wait.
const OVERRULED = ["not_eeg", "risk", "artifact", "new_quality_state"];

/** Changes `output` in place. The channel then goes on from the second opinion's state. */
export async function overrule(graph, epoch, leads, output) {
  const asked = [];
  leads.forEach(({ channel, signal, role, cause }, row) => {
    const going = channel.secondOpinion;
    channel.secondOpinion = null;
    const isDue = going || epoch % EVERY_EPOCHS === 0 || output.not_eeg[row] >= SUSPICION;
    if (isDue && !cause && role !== "emg" && output.not_eeg[row] < NOT_EEG_LIMIT) {
      const seen = 1 + (going?.seen ?? 0);
      asked.push({ row, seen, signal, role, use: false, qualityState: going?.qualityState });
    }
  });
  if (!asked.length) return;
  const other = await graph.step(asked);
  asked.forEach(({ row, seen }, at) => {
    const isSettled = seen >= LEAST_EPOCHS || output.not_eeg[row] >= SECONDED;
    if (isSettled && other.not_eeg[at] >= NOT_EEG_LIMIT) {
      for (const name of OVERRULED) output[name][row] = other[name][at];
    } else if (seen < MOST_EPOCHS && other.not_eeg[at] >= SUSPICION) {
      leads[row].channel.secondOpinion = { qualityState: other.new_quality_state[at], seen };
    }
  });
}
