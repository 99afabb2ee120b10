// How stages, times and faults are put into words.

export const EPOCH_S = 30;
export const STAGES = ["W", "N1", "N2", "N3", "REM"];
export const SLEEP = STAGES.slice(1);
export const STAGE_NAMES = { W: "Awake", N1: "Dozing", N2: "Light sleep", N3: "Deep sleep", REM: "REM sleep" };
export const MARK_NAMES = { lights_off: "Lights off", lights_on: "Lights on", note: "Note" };
export const EVENT_NAMES = { spindle: "spindle", slow_wave: "slow wave", cue: "cue" };
const REMOVED = { tone: "a steady tone", sway: "sweat artifact", spikes: "spikes", pops: "electrode pops", heartbeat: "heartbeat" };

export const removed = (kind) => REMOVED[kind] ?? kind;
export const percent = (value) => (value == null ? "none" : `${Math.round(value)}%`);
export const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1) + (/[.!?]$/.test(text) ? "" : ".");

export function duration(minutes) {
  if (minutes == null) return "none";
  if (minutes < 1 && minutes > 0) return `${Math.round(minutes * 60)} s`;
  if (minutes < 60) return `${Math.round(minutes * 2) / 2} min`;
  return `${Math.floor(minutes / 60)} h ${Math.floor(minutes % 60)} min`;
}

// The time, in milliseconds since 1970, of so many seconds into a night.
export const timeIn = (night, seconds) => Date.parse(night.started) + seconds * 1000;

const TIME = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
const [minutes, seconds] = [TIME, { ...TIME, second: "2-digit" }].map((form) => new Intl.DateTimeFormat([], form));
export const clock = (time) => minutes.format(new Date(time));
export const exactClock = (time) => seconds.format(new Date(time));
export const day = (time) => new Date(time).toLocaleDateString([], { weekday: "short", day: "numeric", month: "short" });
export const date = (time) => `${new Date(time).toLocaleDateString([], { dateStyle: "medium" })}, ${clock(time)}`;
