// Stages a stream of samples. A file takes the same path, so chunk size cannot change a result.

import { loadGraph } from "./graph.js";
import { microvoltsPerUnit } from "./labels.js";
import { montageOf } from "./montage.js";
import { withoutPadding } from "./padding.js";
import { EpochStager } from "./stager.js";
import { EPOCH_S, UserError, samplesPerEpoch } from "./vocabulary.js";

/** One channel's samples in µV, from the start of the epoch before the next one that is due. */
class Lane {
  #rateHz;
  #gain;
  #size;
  #samples;
  #filled;
  /** The position in the stream of the first sample that is held. */
  #first;

  constructor({ rateHz, unit }) {
    this.#rateHz = rateHz;
    this.#gain = microvoltsPerUnit(unit) ?? 1;
    this.#size = samplesPerEpoch(rateHz);
    this.#samples = new Float32Array(4 * this.#size).fill(NaN);
    this.#filled = this.#size;
    this.#first = -this.#size;
  }

  append(row) {
    if (this.#filled + row.length > this.#samples.length) {
      const larger = new Float32Array(2 * (this.#filled + row.length));
      larger.set(this.#samples);
      this.#samples = larger;
    }
    for (const value of row) this.#samples[this.#filled++] = Math.fround(value ?? NaN) * this.#gain;
  }

  #stop(epoch) {
    return Math.ceil((epoch + 1) * EPOCH_S * this.#rateHz - 1e-4) - this.#first;
  }

  has(epoch) {
    return this.#filled >= this.#stop(epoch);
  }

  /** An epoch and the one before it. Padding shows only before a reference is subtracted. */
  cut(epoch) {
    const stop = this.#stop(epoch),
      spent = stop - this.#size;
    const window = withoutPadding(this.#samples.subarray(spent - this.#size, stop));
    this.#samples = this.#samples.subarray(spent);
    this.#filled -= spent;
    this.#first += spent;
    return window;
  }
}

function forEachLabel(labels, value, what) {
  if (!Array.isArray(value)) return labels.map(() => value);
  if (value.length === labels.length) return value;
  throw new UserError(`There are ${labels.length} labels, but ${value.length} ${what}.`);
}

function channelsOf(labels, rateHz, unit) {
  if (!Array.isArray(labels) || !labels.every((label) => typeof label === "string")) {
    throw new UserError("The labels must be an array of strings.");
  }
  const rates = forEachLabel(labels, rateHz, "rates"),
    units = forEachLabel(labels, unit, "units");
  if (!rates.every((rate) => Number.isFinite(rate) && rate > 0)) {
    throw new UserError(`A rate must be a positive number of Hz, not ${rateHz}.`);
  }
  return labels.map((label, at) => ({ label, rateHz: rates[at], unit: String(units[at] ?? "") }));
}

/** One night of one sleeper. docs/browser.md describes the arguments and the results. */
export class StreamStager {
  #channels;
  #lanes = new Map();
  #onResults;
  #epoch = 0;
  #stager;
  #queue = Promise.resolve();
  #isFinished = false;

  constructor(labels, rateHz, { unit = "uV", picks, onResults } = {}) {
    this.#channels = channelsOf(labels, rateHz, unit);
    this.#onResults = onResults;
    const { derivations, notices } = montageOf(this.#channels, picks);
    this.derivations = derivations;
    this.notices = notices;
    for (const index of derivations.flatMap(({ channel, reference }) => [channel, reference])) {
      if (index !== null) this.#lanes.set(index, new Lane(this.#channels[index]));
    }
  }

  /** The indices of the channels that are read. The row of any other may be null. */
  get channelsInUse() {
    return [...this.#lanes.keys()];
  }

  /** Takes a row of samples for each label, and copies it at once. Resolves to new results. */
  async push(rows) {
    this.#check(rows);
    for (const [index, lane] of this.#lanes) lane.append(rows[index]);
    return this.#inTurn(async (stager) => {
      const results = [];
      while ([...this.#lanes.values()].every((lane) => lane.has(this.#epoch))) {
        results.push(...(await stager.stage(this.#derive(this.#epoch++))));
      }
      return results;
    });
  }

  /** Resolves to the outstanding finals. The samples of an unfinished epoch are dropped. */
  async finish() {
    this.#isFinished = true;
    return this.#inTurn((stager) => stager.flush());
  }

  #check(rows) {
    if (this.#isFinished) throw new UserError("This night is finished. Make a new stager.");
    const wanted = this.#channels.length,
      lengths = new Map();
    if (rows?.length !== wanted) {
      throw new UserError(`A chunk needs ${wanted} rows, one for each label, not ${rows?.length}.`);
    }
    for (const index of this.#lanes.keys()) {
      const row = rows[index],
        { label, rateHz } = this.#channels[index];
      const isSample = (value) => typeof value === "number" || value === null;
      if (!(Array.isArray(row) || ArrayBuffer.isView(row)) || !row.every?.(isSample)) {
        throw new UserError(`The row of ${label} is not an array of numbers.`);
      }
      if ((lengths.get(rateHz) ?? row.length) !== row.length) {
        throw new UserError(`The rows at ${rateHz} Hz differ in length.`);
      }
      lengths.set(rateHz, row.length);
    }
  }

  /** Calls that were not awaited still run in order. After a failure, all later ones fail too. */
  #inTurn(work) {
    this.#queue = this.#queue.then(async () => {
      this.#stager ??= new EpochStager(await loadGraph(), this.derivations);
      const results = await work(this.#stager);
      if (results.length) this.#onResults?.(results);
      return results;
    });
    return this.#queue;
  }

  #derive(epoch) {
    const own = new Map([...this.#lanes].map(([index, lane]) => [index, lane.cut(epoch)]));
    return this.derivations.map(({ channel, reference }) => {
      const minus = own.get(reference);
      return own.get(channel).map((value, at) => (minus ? value - minus[at] : value));
    });
  }
}
