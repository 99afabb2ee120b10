// A night's figures and its CSV, from one result for each epoch.

import { count } from "./numbers.js";
import { EPOCH_S, STAGES } from "./vocabulary.js";

/** Under the names and definitions of streamstage/nights/statistics.py; null where undefined. */
export function statisticsOf(results) {
  const stages = results.map(({ stage }) => stage),
    isAsleep = (stage) => stage && stage !== "W";
  const minutes = (part, test) => (count(part, test) * EPOCH_S) / 60,
    isWake = (s) => s === "W";
  const onset = stages.findIndex(isAsleep),
    rem = stages.indexOf("REM");
  return {
    time_in_bed_min: (stages.length * EPOCH_S) / 60,
    total_sleep_min: minutes(stages, isAsleep),
    efficiency_percent: stages.length ? (100 * count(stages, isAsleep)) / stages.length : null,
    sleep_latency_min: onset < 0 ? null : minutes(stages.slice(0, onset), isWake),
    rem_latency_min: rem < 0 ? null : ((rem - onset) * EPOCH_S) / 60,
    wake_after_onset_min: onset < 0 ? null : minutes(stages.slice(onset), isWake),
    unscored_min: minutes(stages, (stage) => !stage),
  };
}

/** With the columns of `streamstage score`. An unscored epoch has `?` and its reason. */
export function csvOf(finals) {
  const heading = [
    "epoch,onset,duration,stage,provisional",
    ...STAGES.map((s) => `p_${s}`),
    "reason",
  ];
  const rows = finals.map(({ epoch, onset_s, stage, provisional, probabilities, reason }) => [
    epoch,
    onset_s,
    EPOCH_S,
    stage ?? "?",
    provisional ?? "?",
    ...STAGES.map((_, at) => probabilities?.[at].toFixed(6) ?? ""),
    reason ? `"${reason}"` : "",
  ]);
  return [heading, ...rows].map((row) => `${row.join()}\n`).join("");
}
