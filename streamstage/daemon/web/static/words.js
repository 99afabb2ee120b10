// How stages, times and faults are put into words.

export const EPOCH_S = 30;
export const STAGES = ["W", "N1", "N2", "N3", "REM"];
export const SLEEP = STAGES.slice(1);
export const STAGE_NAMES = { W: "Awake", N1: "Dozing", N2: "Light sleep", N3: "Deep sleep", REM: "REM sleep" };
export const MARK_NAMES = { lights_off: "Lights off", lights_on: "Lights on", note: "Note" };
export const EVENT_NAMES = { spindle: "spindle", slow_wave: "slow wave", arousal: "arousal", desaturation: "desaturation", cue: "planned cue", stimulus: "sound played" };
const REMOVED = { tone: "a steady tone", sway: "sweat artifact", spikes: "spikes", pops: "electrode pops", heartbeat: "heartbeat" };

export const removed = (kind) => REMOVED[kind] ?? kind;
export const percent = (value) => (value == null ? "none" : `${Math.round(value)}%`);
export const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1) + (/[.!?]$/.test(text) ? "" : ".");

export function duration(minutes) {
  if (minutes == null) return "none";
  if (minutes < 1 && minutes > 0) return `${Math.round(minutes * 60)} s`;
  if (minutes < 60) return `${Math.round(minutes * 2) / 2} min`;
  return `${Math.floor(minutes / 60)} h ${Math.round((minutes % 60) * 2) / 2} min`;
}

// Clock times are those of the bed, whatever this browser's time zone: a moment is kept as the
// milliseconds since 1970 that its clock would show in UTC.

// From a time that the daemon wrote with its own offset.
export const asWritten = (text) => Date.parse(`${text.slice(0, 19)}Z`);

// So many seconds into a night, to the nearest second.
export function timeIn(night, seconds) {
  const [, offset] = night.utc_offsets.findLast(([since]) => since <= Math.max(0, seconds));
  return 1000 * (Math.round(Date.parse(night.started) / 1000 + seconds) + offset);
}

const TIME = { hour: "2-digit", minute: "2-digit", hourCycle: "h23", timeZone: "UTC" };
const DAY = { weekday: "short", day: "numeric", month: "short", timeZone: "UTC" };
const formats = [TIME, { ...TIME, second: "2-digit" }, DAY, { ...DAY, year: "numeric" }];
export const [clock, exactClock, day, fullDay] = formats.map((form) => new Intl.DateTimeFormat([], form).format);

// A night goes by the day of its evening, and by its time in bed, on every page.
export const nightOf = (night) => `Night of ${fullDay(Date.parse(night.date))}`;
export const inBedSpan = (night) => [night.in_bed_at, night.out_of_bed_at].map((time) => clock(asWritten(time))).join(" to ");
