// Chooses the derivations to stage, in the order in which a technician would take them. This
// follows candidates.py and choice.py in streamstage/signals/montage.

import {
  electrodeName,
  isAgainstEar,
  isEar,
  isElectrode,
  microvoltsPerUnit,
  parseLabels,
  sideOf,
} from "./labels.js";
import { ROLES, UserError } from "./vocabulary.js";

const LIMITS = { eeg: 3, eog: 2, emg: 1 };
const MIN_RATE_HZ = 50,
  FULL_RATE_HZ = 64,
  MAX_RATE_HZ = 16384;
const NATIVE_RATE_HZ = 20; // Most of the model's training nights are every fifth sample of 100 Hz.
// Scoring rules lean on central, then frontal, then occipital leads, right side first.
const PREFERRED_SITES = "c4 c3 cz f4 f3 fz fpz fp2 fp1 af7 af8 af4 af3 o2 o1 oz pz p4 p3".split(
  " ",
);
const BEHIND_THE_EARS = ["tp9", "tp10"];

const isNative = (rateHz) => Math.abs(rateHz / NATIVE_RATE_HZ - 1) < 1e-6;

/** Why a channel cannot be used, or null if it can. */
function refusal({ rateHz, isUnscaled }) {
  if (isUnscaled) return "the header gives it no scale";
  if (isNative(rateHz)) return null;
  if (rateHz < MIN_RATE_HZ)
    return `${rateHz} Hz is below the ${MIN_RATE_HZ} Hz that the model needs`;
  return rateHz > MAX_RATE_HZ ? `${rateHz} Hz is above the limit of ${MAX_RATE_HZ} Hz` : null;
}

/** Why one channel cannot be subtracted from another, or null if it can. */
function mismatch(plus, minus) {
  if (plus === minus) return "they are the same channel";
  if (plus.rateHz !== minus.rateHz) return "their rates differ";
  const areVoltages = microvoltsPerUnit(plus.unit) && microvoltsPerUnit(minus.unit);
  return areVoltages || plus.unit === minus.unit ? null : "their units cannot be compared";
}

/** Stable, by an array of numbers for each item. */
function sortedBy(items, keyOf) {
  const compare = (a, b) => a.key.map((value, at) => value - b.key[at]).find(Boolean) ?? 0;
  return items
    .map((item) => ({ item, key: keyOf(item) }))
    .sort(compare)
    .map(({ item }) => item);
}

function earsAmong(channels) {
  const ears = channels.filter(({ site }) => isEar(site));
  const scalp = new Set(channels.filter((c) => c.role === "eeg" && c.site).map(({ site }) => site));
  // Headbands, and caps without mastoids, have these two in their place.
  const standIn =
    !ears.length && scalp.size > 2 && BEHIND_THE_EARS.every((site) => scalp.has(site));
  return standIn ? channels.filter(({ site }) => BEHIND_THE_EARS.includes(site)) : ears;
}

/** Scalp leads take the opposite mastoid, and the AASM refers both eye leads to M2. */
function referenced(plus, ears) {
  const { role, site, side, reference } = plus;
  const wanted = role === "eeg" && side === "right" ? "left" : "right";
  const isFinished = isEar(reference) && (role === "eog" || sideOf(reference) === wanted);
  if (role === "emg" || !site || isFinished) return { role, plus };
  const sharing = ears.filter((ear) => ear.reference === reference);
  const fitting = sharing.filter((ear) => !mismatch(plus, ear));
  const minus = fitting.find((ear) => ear.side === wanted) ?? fitting[0];
  return { role, plus, minus, unfit: minus ? undefined : sharing[0] };
}

/** 0 against a mastoid, 1 against some other common reference, and 2 if it is bipolar. */
const tier = ({ plus, minus }) =>
  minus || isAgainstEar(plus) ? 0 : isElectrode(plus.reference) ? 2 : 1;

function rank(lead) {
  const { site, side, reference } = lead.plus;
  if (lead.role !== "eeg") return [tier(lead), !site, !!lead.minus];
  const sameSide = isEar(reference) && sideOf(reference) === side;
  return [!site, tier(lead), [...PREFERRED_SITES, site].indexOf(site), !!lead.minus, sameSide];
}

/** Each electrode once, though two channels of one label may well be two signals. */
function once(ranked) {
  const key = (lead) => `${lead.plus.site} ${tier(lead) === 2 ? lead.plus.reference : ""}`;
  const first = (lead) => ranked.find((other) => key(other) === key(lead));
  return ranked.filter((lead) => !lead.plus.site || first(lead).plus.label === lead.plus.label);
}

/** The best lead of each scalp region, or of each eye, comes before a second one. */
function spread(ranked) {
  const taken = new Map();
  return sortedBy(ranked, (lead) => {
    const { site, side } = lead.plus,
      isEye = lead.role === "eog";
    const part = isEye ? side : ({ a: "f", p: "o" }[site[0]] ?? site[0]);
    const isUsual = isEye ? side : PREFERRED_SITES.includes(site);
    if (isUsual) taken.set(part, (taken.get(part) ?? 0) + 1);
    const turn = isUsual ? taken.get(part) : isEye ? 1.5 : ranked.length;
    return [isEye ? 0 : site ? tier(lead) : 3, turn];
  });
}

/** Chin electrodes are subtracted where the scalp's, too, come as the amplifier saw them. */
function chinPair(channels) {
  const [plus, ...others] = channels.filter(({ site, reference }) => site === "chin" && !reference);
  const minus = others.find((other) => !mismatch(plus, other));
  const isRaw = channels.some(({ role, reference }) => role === "eeg" && !reference);
  return minus && isRaw ? [{ role: "emg", plus, minus }] : null;
}

/**
 * The picks that the labels suggest, and notices on what was passed over. A channel is
 * `{label, unit, rateHz}`, and a pick is `{role, channel, reference}` with indices into them.
 */
export function suggestPicks(given) {
  const all = parseLabels(given).map((lead, index) => ({ ...given[index], ...lead, index }));
  const rates = given.map(({ rateHz }) => rateHz);
  const channels = sortedBy(
    all.filter((c) => !refusal(c)),
    (c) => [rates.indexOf(c.rateHz)],
  );
  const ears = earsAmong(channels);
  const leads = ROLES.flatMap((role) => {
    const own = channels.filter((channel) => channel.role === role && !ears.includes(channel));
    const ranked = sortedBy(
      own.map((channel) => referenced(channel, ears)),
      rank,
    );
    const best = role === "emg" ? (chinPair(channels) ?? ranked) : spread(once(ranked));
    return best.slice(0, LIMITS[role]);
  });
  const notices = [
    ...all.filter((c) => c.role && refusal(c)).map((c) => `${c.label} is left out: ${refusal(c)}.`),
    ...leads
      .filter(({ unfit }) => unfit)
      .map(
        ({ plus, unfit }) =>
          `${unfit.label} is not subtracted from ${plus.label}: ${mismatch(plus, unfit)}.`,
      ),
  ];
  const picks = leads.map(({ role, plus, minus }) => {
    return { role, channel: plus.index, reference: minus?.index ?? null };
  });
  return { picks, notices };
}

function derivationOf(channels, { role, channel, reference = null }) {
  if (!ROLES.includes(role)) throw new UserError(`A role is eeg, eog or emg, not ${role}.`);
  const [plus, minus] = (reference === null ? [channel] : [channel, reference]).map((index) => {
    const found = Number.isInteger(index) && channels[index];
    if (!found) throw new UserError(`There is no channel with the index ${index}.`);
    if (refusal(found)) throw new UserError(`${found.label} cannot be used: ${refusal(found)}.`);
    return found;
  });
  const why = minus && mismatch(plus, minus);
  if (why) throw new UserError(`${minus.label} cannot be subtracted from ${plus.label}: ${why}.`);
  const name = minus ? `${electrodeName(plus)}-${electrodeName(minus)}` : plus.label;
  return { name, role, rateHz: plus.rateHz, channel, reference };
}

/** The derivations for these picks, or for the suggested ones, with the EEG first; and notices. */
export function montageOf(given, chosen) {
  const { picks, notices } = chosen ? { picks: chosen, notices: [] } : suggestPicks(given);
  const channels = parseLabels(given).map((lead, index) => ({ ...given[index], ...lead }));
  const found = picks.map((pick) => derivationOf(channels, pick));
  const derivations = ROLES.flatMap((role) => {
    const alike = found.filter((one) => one.role === role);
    if (alike.length <= LIMITS[role]) return alike;
    const kind = role.toUpperCase();
    throw new UserError(`The model takes at most ${LIMITS[role]} ${kind}, not ${alike.length}.`);
  });
  if (derivations.every(({ role }) => role === "emg")) {
    const advice = "No usable channel is known to be EEG or EOG. Give one of them that role.";
    throw new UserError([...notices, advice].join(" "));
  }
  for (const { name, rateHz, channel } of derivations) {
    const { unit } = channels[channel];
    if (!microvoltsPerUnit(unit)) {
      const what = unit ? `is in "${unit}", which is no known voltage` : "has no unit";
      notices.push(`${name} ${what}. It is staged as it is, since the model needs no scale.`);
    }
    if (rateHz < FULL_RATE_HZ && !isNative(rateHz)) {
      notices.push(`${name} is sampled at ${rateHz} Hz, so it has nothing above ${rateHz / 2} Hz.`);
    }
  }
  return { derivations, notices };
}
