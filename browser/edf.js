// Reads EDF, EDF+ and BDF files a few records at a time, so that length costs no memory.

import { UserError } from "./vocabulary.js";

const SIGNAL_FIELDS = [16, 80, 8, 8, 8, 8, 8, 80, 8, 32];
const PIECE_BYTES = 1 << 22,
  PIECE_S = 300;
const MAX_RECORD_BYTES = 256 << 20,
  MAX_DAYS = 31;

const bytesOf = async (file, start, size) =>
  new Uint8Array(await file.slice(start, start + size).arrayBuffer());
const latin1 = (bytes) => String.fromCharCode(...bytes);

function text(bytes) {
  let decoded;
  try {
    decoded = new TextDecoder("utf-8", { fatal: true }).decode(bytes);
  } catch {
    decoded = latin1(bytes);
  }
  return decoded.replace(/^[ \0]+|[ \0]+$/g, "");
}

const number = (field) => (field ? Number(field.replace(",", ".")) : NaN);
const damaged = (what) => new UserError(`The file's header is damaged: ${what}.`);

function checked(field, what, low, high, isWhole = true) {
  const value = number(field);
  if (value >= low && value <= high && (!isWhole || Number.isInteger(value))) return value;
  throw damaged(`${what} is "${field}"`);
}

function signalsOf(raw, count, width) {
  let start = 0,
    firstByte = 0;
  const columns = SIGNAL_FIELDS.map((length) => {
    const column = raw.subarray(start, (start += length * count));
    return (at) => text(column.subarray(at * length, (at + 1) * length));
  });
  return Array.from({ length: count }, (_, at) => {
    const [label, , unit, ...rest] = columns.map((column) => column(at));
    const [low, high, bottom, top] = rest.map(number),
      gain = (high - low) / (top - bottom);
    const samples = checked(rest[5], `the number of samples in a record of ${label}`, 0, 1e8);
    const isAnnotations = /^[eb]df annotations$/i.test(label),
      offset = low - gain * bottom;
    const signal = { label, unit, gain, offset, samples, firstByte, isAnnotations };
    firstByte += samples * width;
    return signal;
  });
}

async function readHeader(file) {
  const raw = await bytesOf(file, 0, 256),
    field = (start, stop) => text(raw.subarray(start, stop));
  const isBdf = latin1(raw.subarray(0, 8)) === "\xffBIOSEMI";
  if (!raw.length) throw new UserError("The file is empty.");
  if (/^(\x1f\x8b|PK)/.test(latin1(raw)))
    throw new UserError("The file is compressed. Unpack it first.");
  if (!(isBdf || field(0, 8) === "0") || raw.includes(10)) {
    throw new UserError("The file is not an EDF or BDF recording: it does not start like one.");
  }
  if (raw.length < 256) throw damaged("the file ends inside it");
  const count = checked(field(252, 256), "the number of signals", 1, 9999),
    size = 256 * (count + 1);
  if (file.size < size) throw damaged(`the file ends inside its list of ${count} signals`);
  if (number(field(184, 192)) > size) {
    throw damaged(`it claims ${field(184, 192)} bytes, but ${count} signals need ${size}`);
  }
  const width = isBdf ? 3 : 2,
    signals = signalsOf(await bytesOf(file, 256, size - 256), count, width);
  if (signals.every(({ isAnnotations, samples }) => isAnnotations || !samples)) {
    throw new UserError("The file holds annotations but no signals. Is it the hypnogram?");
  }
  const recordBytes = signals.reduce((total, { samples }) => total + samples * width, 0);
  if (recordBytes > MAX_RECORD_BYTES) throw damaged(`it claims ${recordBytes} bytes in a record`);
  return {
    signals,
    width,
    size,
    recordBytes,
    recordS: checked(field(244, 252), "the duration of a record", 1e-6, 7 * 86400, false),
    records: Math.floor((file.size - size) / recordBytes),
    promised: checked(field(236, 244) || "-1", "the number of records", -1, 1e8),
    isDiscontinuous: /^[EB]DF\+D/.test(field(192, 236)),
  };
}

/** Yields the bytes of whole records, a piece at a time. */
async function* readRecords(file, { size, recordBytes, recordS }, first, count) {
  const step = Math.max(1, Math.floor(Math.min(PIECE_BYTES / recordBytes, PIECE_S / recordS)));
  for (let done = 0; done < count; done += step) {
    const records = Math.min(step, count - done);
    yield await bytesOf(file, size + (first + done) * recordBytes, records * recordBytes);
  }
}

/** The first record, the record count and the onset of each unbroken stretch of an EDF+D file. */
async function findStretches(file, header, fastestHz) {
  const { signals, recordS, recordBytes, records, width } = header;
  const clock = signals.find(({ isAnnotations }) => isAnnotations);
  const stretches = [],
    slackS = Math.max(1e-3, 0.5 / fastestHz);
  let record = 0,
    originS;
  for await (const raw of readRecords(file, header, 0, records)) {
    for (let start = 0; start < raw.length; start += recordBytes, record++) {
      const note =
        clock && raw.subarray(start + clock.firstByte).subarray(0, clock.samples * width);
      const timing = note && /^([+-]\d+(?:\.\d*)?)[\x14\x15]/.exec(latin1(note.subarray(0, 64)));
      if (!timing) {
        throw new UserError(`The file is discontinuous (EDF+D), but record ${record} has no time.`);
      }
      const onsetS = Number(timing[1]) - (originS ??= Number(timing[1])),
        last = stretches.at(-1);
      const dueS = last ? last.onsetS + last.count * recordS : 0;
      if (onsetS < dueS - Math.max(slackS, recordS / 2)) {
        throw new UserError(`The file's record ${record} starts before the one before it ends.`);
      }
      if (last && onsetS <= dueS + slackS) last.count++;
      else stretches.push({ first: record, count: 1, onsetS });
    }
  }
  return stretches;
}

function decode(raw, { width, recordBytes }, { gain, offset, samples, firstByte }) {
  const row = new Float32Array((raw.length / recordBytes) * samples);
  for (let start = firstByte, filled = 0; start < raw.length; start += recordBytes) {
    for (let at = start; at < start + samples * width; at += width) {
      const top = (raw[at + width - 1] << 24) >> 24; // The last byte carries the sign.
      const digital =
        width === 2 ? (top << 8) | raw[at] : (top << 16) | (raw[at + 1] << 8) | raw[at];
      row[filled++] = digital * gain + offset;
    }
  }
  return row;
}

/**
 * Opens a File or a Blob. Returns its `channels`, `durationS` and `notices`, and `chunks(indices)`,
 * which yields a row for each channel in the channel's own unit and rate, with NaN in gaps. The row
 * of a channel that is not among the indices is null.
 */
export async function openEdf(file) {
  const header = await readHeader(file),
    { records, promised, recordS } = header,
    notices = [];
  const signals = header.signals.filter(({ isAnnotations, samples }) => samples && !isAnnotations);
  const channels = signals.map(({ label, unit, samples, gain }) => {
    return { label, unit, rateHz: samples / recordS, isUnscaled: !gain || !Number.isFinite(gain) };
  });
  if (!records) throw new UserError("The file holds no whole record of samples.");
  if (promised !== records) {
    const claim = promised < 0 ? "gives no number of records" : `promises ${promised} records`;
    const cut = promised > records ? "The file is truncated. " : "";
    notices.push(
      `${cut}Its header ${claim}, and the ${records} whole ones that it holds are used.`,
    );
  }
  const stretches = header.isDiscontinuous
    ? await findStretches(file, header, Math.max(...channels.map(({ rateHz }) => rateHz)))
    : [{ first: 0, count: records, onsetS: 0 }];
  const durationS = stretches.at(-1).onsetS + stretches.at(-1).count * recordS;
  if (durationS > MAX_DAYS * 86400) throw new UserError(`The file spans over ${MAX_DAYS} days.`);
  if (stretches.length > 1) {
    const gapsS = Math.round(durationS - records * recordS);
    notices.push(`The file is discontinuous (EDF+D). Its gaps, ${gapsS} s in all, stay gaps.`);
  }

  async function* chunks(indices) {
    const reached = channels.map(() => 0);
    const rowsOf = (make) =>
      channels.map((channel, at) => {
        const row = indices.includes(at) ? make(at, channel) : null;
        reached[at] += row?.length ?? 0;
        return row;
      });
    let endS = 0;
    for (const { first, count, onsetS } of stretches) {
      while (endS < onsetS) {
        endS = Math.min(onsetS, endS + PIECE_S);
        yield rowsOf((at, { rateHz }) =>
          new Float32Array(Math.max(0, Math.round(endS * rateHz) - reached[at])).fill(NaN),
        );
      }
      for await (const raw of readRecords(file, header, first, count)) {
        yield rowsOf((at) => decode(raw, header, signals[at]));
      }
      endS = onsetS + count * recordS;
    }
  }

  return { channels, durationS, notices, chunks };
}
