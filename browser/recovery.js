// Notices when a channel or its gain has changed, as streamstage/staging/recovery.py.

import { BAND_HZ } from "./conditioning.js";
import { mean } from "./numbers.js";

// Sleep does not keep up these mean distances in log power.
const STRANGE = { eeg: 2, eog: 3.9, emg: 4.5 };
const STRANGE_EPOCHS = 10,
  MEMORY_EPOCHS = 480,
  EXCLUDED_EPOCHS = 2,
  RECENT_EPOCHS = 14;
const SETTLING_EPOCHS = 120; // Until then, the eyes and the chin may have shown only wake.

/** At 2 to 18 Hz, where sleep changes the power least. */
const logSpectrum = (bands) =>
  bands.slice(2 / BAND_HZ, 18 / BAND_HZ).map((v) => Math.log(v + 1e-30));

/** Follow a channel's recent power, and say whether the graph should judge the channel afresh. */
export function followPower(channel, bands) {
  const now = mean(logSpectrum(bands)),
    change = now - (channel.logPower ??= now);
  const isAfresh = channel.badEpochs >= EXCLUDED_EPOCHS && Math.abs(change) > STRANGE.eeg;
  channel.logPower += isAfresh ? change : change / RECENT_EPOCHS;
  return isAfresh;
}

/** The baseline spectrum after one more epoch; a new one, if the old has long been wrong. */
function followed(baseline, bands, role) {
  const spectrum = logSpectrum(bands),
    fresh = { usual: spectrum, seen: 1, strange: 0 };
  if (!baseline) return fresh;
  const { usual } = baseline,
    seen = baseline.seen + 1,
    strange = baseline.strange + 1;
  const change = spectrum.map((value, at) => value - usual[at]);
  const isKnown = role === "eeg" || baseline.seen >= SETTLING_EPOCHS;
  if (isKnown && mean(change.map(Math.abs)) > STRANGE[role]) {
    return strange >= STRANGE_EPOCHS ? fresh : { usual, seen, strange };
  }
  const memory = Math.min(seen, MEMORY_EPOCHS);
  return { usual: usual.map((value, at) => value + change[at] / memory), seen, strange: 0 };
}

/**
 * Follow each usable lead's baseline spectrum, and return the leads that have left theirs for good.
 * Once the whole EEG has changed, it was the amplifier, and so every lead has.
 */
export function changedLeads(leads) {
  const usable = leads.filter((lead) => !lead.cause),
    changed = [];
  for (const lead of usable) {
    const { channel } = lead,
      before = channel.baseline;
    channel.baseline = followed(before, lead.bands, lead.role);
    if (before && channel.baseline.seen === 1) changed.push(lead);
  }
  const eeg = usable.filter((lead) => lead.role === "eeg");
  const isAmplifier =
    eeg.some((lead) => changed.includes(lead)) &&
    eeg.every((lead) => lead.channel.baseline.seen <= STRANGE_EPOCHS);
  return isAmplifier ? leads : changed;
}
