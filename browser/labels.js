// What a channel's label and unit say about its role, electrode and scale. This follows labels.py
// and units.py in streamstage/signals/montage.

const whole = (pattern) => new RegExp(`^(?:${pattern})$`);
const anyOf = (...patterns) => new RegExp(patterns.map(({ source }) => source).join("|"));

const SITE = "(?:fp|af|fc|ft|cp|tp|po)(?:10|[1-9z])|[fcp](?:10|[1-9z])|o[12z]|t(?:10|[3-9])|iz";
const EAR = "[am][12]",
  EYE = "loc|roc|e[12]|[lr]eog|eog[lr12]",
  ELECTRODE = `${SITE}|${EAR}|${EYE}`;
const LINKED_EARS = "ler|cle|lm|linked\\w*|(?:[am]1[am]2|[am]2[am]1)2?|[am]12|[am]x";
const LEAD = whole(
  `(${ELECTRODE})(?:(${ELECTRODE}|${LINKED_EARS}|avg|av|car|average)|ref\\d?|le|org|g[12])?`,
);
const SUFFIXED = whole(`(${ELECTRODE}) ?[-:/] ?([a-z][a-z0-9]{0,9})`);
const OTHER = anyOf(
  /leg|tib|plm|arm|bein|jambe|limb|masset|diaph|intercost|gastroc|deltoid|extens|flex/,
  /resp|flow|thor|abd|chest|nasal|snor|pleth|pulse|spo2|sao2|temp(?!or)|press|posit|light/,
  /trig|status|marker|event|stim|annot|counter|timestamp|interpol|battery|valid|imped/,
  /gyro|quality|track|gaze|pupil|o2 ?sat|e[ck]g/,
  /\b(?:acc|aux|ppg|misc|hr|rr|[lr]at|[lr]ta|ta|ste|off|imp|cq)\d*\b|^[ds]x\d/,
);
const OTHER_UNITS = whole("%|bpm|degc|boolean|k?ohm|integer|seconds|g|milligs");
const CHIN = /\b(?:emg|[lrc])?(?:chin|subm|ment[ao]?|kinn|milo|mylo)/;
const DERIVED_CHIN =
  /(chin|ment).*(chin|ment)|\d.*\d|\b[lrc]chin [lrc]\b|chin ?[lrcz\d] [lrcz\d]\b/;
const NOX_CHIN = whole("[12] ?- ?f|f ?- ?[12]");
const COPY = /^(.+?)(?:[\s_-]*\(?(?:clean(?:ed)?|filt(?:ered)?|lfp|copy)\)?)+$/;
const EYE_WORD = /eog|\b(?:left|right|[lr])?(?:eye|auge|oeil|ojo|occhio|oog)/;
const LEFT_EYE = /\b(?:loc|e1|leog|leye|eog ?[l1]|eyel|l|li|g|sx|sin)\b|left|link|gauche/;
const RIGHT_EYE = /\b(?:roc|e2|reog|reye|eog ?[r2]|eyer|r|re|d|dx)\b|right|recht|droit/;
// These words say nothing about which muscle an EMG is on.
const NEUTRAL = whole("(?:emg|ch|[am])?\\d*|[bcz]|ref|le|pol|psg|eeg|bipolar");
const VOLTAGES = [
  [whole("uv|microv|microvolt|mikrovolt|uvolt|muv|mcv"), 1],
  [whole("mv|millivolt|mvolt"), 1e3],
  [whole("v|volt"), 1e6],
  [whole("nv|nanovolt"), 1e-3],
];
// The micro sign comes as Greek mu, and as UTF-8, Shift JIS and code page 437 read as Latin-1.
const MICRO = /âμ|î1⁄4|\x83ê|æ|μ|\ufffd|\?/g;

export const isEar = (site) => whole(EAR).test(site);
export const isElectrode = (site) => whole(ELECTRODE).test(site);
export const isAgainstEar = ({ reference }) => whole(`${EAR}|${LINKED_EARS}`).test(reference);
/** Odd numbers are on the left. */
export const sideOf = (site) => (/\d$/.test(site) ? (site.at(-1) % 2 ? "left" : "right") : "");

/** The factor to µV, or null where the text is not a voltage. */
export function microvoltsPerUnit(unit) {
  const text = unit.normalize("NFKC").toLowerCase().replace(MICRO, "u").trim();
  return VOLTAGES.find(([names]) => names.test(text.replace(/[\s[\]()]|s$/g, "")))?.[1] ?? null;
}

const plain = (label) =>
  label.toLowerCase().normalize("NFKD").replace(/\p{M}/gu, "").replace(/\s+/g, " ").trim();
const unprefixed = (label) =>
  plain(label)
    .replace(/^(?:eeg|eog|emg|pol|psg|raw)[\s_:.-]+(?=\S{2})/, "")
    .replace(/[\s_]+eeg$/, "");
const electrodes = (label) => unprefixed(label).replace(/[^a-z0-9]/g, "");
const parsed = (role, site = "", reference = "", side = "") => ({ role, site, reference, side });

/** The electrode as the label spells it: `EEG C4-Fpz` gives `C4`. */
export function electrodeName({ label, site, reference }) {
  const short = label.replace(/^(?:E[EOM]G|RAW)[\s_]+(?=\S{2})|-(?:ref|le)$/gi, "");
  return (site && site !== "chin" && reference && new RegExp(site, "i").exec(short)?.[0]) || short;
}

function parseLabel({ label, unit }) {
  const text = plain(label).replace(/[^a-z0-9]+/g, " ");
  if (OTHER.test(text) || OTHER_UNITS.test(plain(unit))) return parsed(null);
  if (CHIN.test(text)) return parsed("emg", "chin", DERIVED_CHIN.test(text) ? "chin" : "");
  if (NOX_CHIN.test(plain(label))) return parsed("emg", "chin", "chin");
  if (text.includes("emg")) {
    // A plain label is the chin's. With a side or any other word, it may be a limb's.
    return parsed(text.split(" ").every((word) => NEUTRAL.test(word)) ? "emg" : null);
  }
  const [, site = "", reference = ""] =
    LEAD.exec(electrodes(label)) ?? SUFFIXED.exec(unprefixed(label)) ?? [];
  if (EYE_WORD.test(text) || whole(EYE).test(site)) {
    const side = LEFT_EYE.test(site || text) ? "left" : RIGHT_EYE.test(site || text) ? "right" : "";
    return parsed("eog", site, reference, side);
  }
  if (site) return parsed(isEar(site) ? null : "eeg", site, reference, sideOf(site));
  return parsed(/eeg|^hb ?[12]$/.test(text) ? "eeg" : null);
}

/**
 * For each channel its `role`, `site`, `reference` and `side`. The labels explain each other: on a
 * BioSemi cap A1 is no ear and C3 no central lead, and in a dense net E1 and E2 are no eye leads.
 */
export function parseLabels(channels) {
  const labels = channels.map(({ label }) => plain(label));
  const bare = channels.map(({ label }) => electrodes(label));
  const hasPins = bare.includes("a3") && bare.includes("a4");
  const isNet =
    new Set(bare.filter((name) => /^e\d{1,3}$/.test(name) && name.slice(1) > 2)).size > 1;
  const isNox = ["1", "2", "f"].every((name) => labels.includes(name)) && !labels.includes("3");
  return channels.map((channel, at) => {
    if (hasPins && /^[a-h]\d+$/.test(bare[at])) return parsed(null);
    if (isNet && /^(?:e\d{1,3}|cz)$/.test(bare[at])) return parsed(null);
    if (labels.includes(COPY.exec(labels[at])?.[1])) return parsed(null);
    if (isNox && /^[12f]$/.test(labels[at])) return parsed("emg", "chin");
    return parseLabel(channel);
  });
}
