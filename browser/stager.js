// Epochs in, stages out: the checks, the graph, and the decision on top of it. This follows
// judging.py, two_view.py and stager.py in streamstage/staging.

import { EMG_ALONE, MISSING, NOT_EEG, ONLY_LINE_NOISE, REPEATED } from "./causes.js";
import { cleanEpoch } from "./cleaning.js";
import { BAND_HZ, MAINS_HZ, condition } from "./conditioning.js";
import { decide } from "./decision.js";
import { checkEpoch } from "./integrity.js";
import { argmax, sum } from "./numbers.js";
import { changedLeads, followPower } from "./recovery.js";
import { LOOP_MEMORY_EPOCHS, fingerprintsOf, hasResentPackets, loops } from "./repeats.js";
import { overrule } from "./second-opinion.js";
import { EPOCH_S, STAGES } from "./vocabulary.js";

const EOG_BESIDE_EEG = 0.5; // The graph gives the risk for a stage from that channel alone.
const SUSPECT_RISK = 0.05; // From this risk on, the next epoch is searched for artifacts to remove.
const LONG_GAP_EPOCHS = 4; // After this many unscored epochs in a row, the bed starts afresh.
const LEAST_KEPT_EPOCHS = 10; // So few before a gap may be noise that slipped through.
const BROKEN = "the model's answer is not a number";

/** All that is remembered of one derivation. A state of the graph's that is null means zeros. */
const newChannel = () => ({
  qualityState: null,
  channelState: null,
  secondOpinion: null,
  excluded: null,
  badEpochs: 0,
  isSuspect: false,
  logPower: null,
  baseline: null,
  fingerprints: [],
});

/** One derivation in one epoch, after the exact checks. It is usable while `cause` is null. */
function prepare({ name, role, rateHz }, window, channel) {
  const samples = window.slice(window.length / 2);
  let cause = checkEpoch(samples, rateHz);
  const fingerprints = fingerprintsOf(samples, rateHz);
  if (!cause && (hasResentPackets(samples, rateHz) || loops(fingerprints, channel.fingerprints))) {
    cause = REPEATED;
  }
  channel.fingerprints = [...channel.fingerprints, fingerprints.kept].slice(-LOOP_MEMORY_EPOCHS);
  const { signal, bands } = condition(samples, rateHz);
  const lead = { name, role, channel, signal, bands, cause, risk: null, cleaned: [] };
  if (!cause && channel.isSuspect) {
    const { samples: repaired, cleaned } = cleanEpoch(window, rateHz, role);
    if (cleaned.length)
      Object.assign(lead, { cleaned, signal: condition(repaired, rateHz).signal });
  }
  if (!cause && followPower(channel, bands)) channel.qualityState = null;
  return { ...lead, qualityState: channel.qualityState };
}

/** Mains hum is filtered out before the graph, which so cannot name it as the cause. */
const peaksAtMains = (bands) =>
  MAINS_HZ.some((hz) => Math.abs((argmax(bands) + 0.5) * BAND_HZ - hz) < 1);

/** Decide on each lead, in place. The EEG comes first among them. */
function judge(leads, output) {
  let hasEeg = false;
  leads.forEach((lead, row) => {
    const { channel, role } = lead;
    if (!lead.cause) {
      lead.risk = output.risk[row] * (hasEeg && role === "eog" ? EOG_BESIDE_EEG : 1);
      const notEeg = role === "emg" ? 0 : output.not_eeg[row];
      lead.cause = decide(!!channel.excluded, notEeg, lead.risk, argmax(output.artifact[row]));
      if (lead.cause === NOT_EEG && peaksAtMains(lead.bands)) lead.cause = ONLY_LINE_NOISE;
      // What the graph has learned of long noise would mislead it once the EEG is back.
      const wasNoise =
        channel.excluded?.fault === "not_eeg" && channel.badEpochs >= LONG_GAP_EPOCHS;
      channel.qualityState = wasNoise && !lead.cause ? null : output.new_quality_state[row];
    }
    const hasArtifact = lead.cleaned.length > 0 || lead.risk >= SUSPECT_RISK;
    channel.isSuspect = hasArtifact && lead.cause?.fault !== "not_eeg";
    channel.excluded = lead.cause;
    channel.badEpochs = lead.cause ? channel.badEpochs + 1 : 0;
    hasEeg ||= role === "eeg" && !lead.cause;
  });
  const usable = leads.filter((lead) => !lead.cause);
  if (usable.every((lead) => lead.role === "emg"))
    for (const lead of usable) lead.cause = EMG_ALONE;
}

function whyNot(leads) {
  const reasons = leads.map(({ cause }) =>
    cause === MISSING ? "too little signal" : cause.reason,
  );
  return [...new Set(reasons)].join("; ");
}

/** The stage and the probabilities, or null for both without finite log probabilities. */
function stageOf(logProbabilities) {
  const odds = Array.from(logProbabilities ?? [], Math.exp),
    total = sum(odds);
  if (!(total > 0 && total < Infinity)) return { stage: null, probabilities: null };
  return { stage: STAGES[argmax(odds)], probabilities: odds.map((odd) => odd / total) };
}

/** One night of one sleeper. */
export class EpochStager {
  #graph;
  #derivations;
  #channels;
  #bedState = null;
  #epoch = 0;
  #stagedEpochs = 0;
  #unscoredRun = 0;
  /** The provisional results that await their final, each with its latest revision. */
  #pending = [];

  /** Each derivation is `{name, role, rateHz}`, with the EEG first. */
  constructor(graph, derivations) {
    this.#graph = graph;
    this.#derivations = derivations;
    this.#channels = derivations.map(newChannel);
  }

  /**
   * Takes a window of each derivation: the epoch before, then this one. Returns its provisional
   * result, and a final if one is due.
   */
  async stage(windows) {
    const epoch = this.#epoch++;
    const leads = this.#derivations.map((one, at) => prepare(one, windows[at], this.#channels[at]));
    // One pass both judges and stages, on the guess that no channel's decision will change.
    const expected = leads.map((lead) => !lead.cause && !lead.channel.excluded);
    let output = await this.#step(leads, expected);
    await overrule(this.#graph, epoch, leads, output);
    judge(leads, output);
    const used = leads.map((lead) => !lead.cause),
      changed = changedLeads(leads);
    for (const { channel } of changed) channel.channelState = channel.qualityState = null;
    if (changed.length === leads.length) [this.#bedState, this.#stagedEpochs] = [null, 0];
    if (changed.length || used.some((use, at) => use !== expected[at])) {
      output = await this.#step(leads, used);
    }
    const isStaged = used.includes(true);
    this.#absorb(output, isStaged);
    const { stage, probabilities } = stageOf(isStaged ? output.provisional : null);
    const reason = stage ? null : isStaged ? BROKEN : whyNot(leads);
    const quality = leads.map(({ name, role, risk, cleaned, cause }) => {
      return {
        name,
        role,
        risk,
        cleaned,
        fault: cause?.fault ?? null,
        reason: cause?.reason ?? null,
      };
    });
    const onset_s = epoch * EPOCH_S;
    const result = { head: "provisional", epoch, onset_s, stage, probabilities, reason, quality };
    this.#pending.push({ result: { ...result }, revision: stage && output.final.at(-1) });
    return [result, ...this.flush(this.#graph.lookahead)];
  }

  /** The finals of all but the newest `keep` pending epochs, with the look-ahead that there is. */
  flush(keep = 0) {
    return this.#pending.splice(0, this.#pending.length - keep).map(({ result, revision }) => {
      const revised = stageOf(revision);
      return { ...result, ...(revised.stage && revised), head: "final", provisional: result.stage };
    });
  }

  #step(leads, use) {
    const rows = leads.map((lead, at) => {
      return { ...lead, use: use[at], channelState: lead.channel.channelState };
    });
    return this.#graph.step(rows, this.#bedState);
  }

  #absorb(output, isStaged) {
    this.#bedState = output.new_bed_state;
    this.#channels.forEach(
      (channel, row) => (channel.channelState = output.new_channel_state[row]),
    );
    this.#pending.forEach((waiting, at) => {
      waiting.revision &&= output.final.at(at - this.#pending.length - 1);
    });
    this.#stagedEpochs += isStaged ? 1 : 0;
    this.#unscoredRun = isStaged ? 0 : this.#unscoredRun + 1;
    if (this.#unscoredRun < LONG_GAP_EPOCHS) return;
    this.#bedState = null;
    if (this.#stagedEpochs >= LEAST_KEPT_EPOCHS) return;
    this.#stagedEpochs = 0;
    for (const channel of this.#channels) channel.channelState = null;
  }
}
