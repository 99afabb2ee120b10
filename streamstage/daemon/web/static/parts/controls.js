// What someone at the bed does: marks, ending the night, and the alarm.
import { path, write } from "../api.js";
import { ask, button, el, field, figure, quiet, telling, toast } from "../dom.js";
import { arm, isArmed, soundFaults, soundsFaults } from "../sound.js";
import { MARK_NAMES, asWritten, clock, day } from "../words.js";
import { acknowledge } from "./banners.js";

export const noteBox = () => el("textarea", { name: "text", rows: 3, maxlength: 500 });

// Between nights, the writer says which night a note is about.
function askNote({ bed, running, last_night: last }) {
  const text = Object.assign(noteBox(), { required: true });
  const about = !running && last && el("select", { name: "about" },
    el("option", { value: "last" }, "The last night"), el("option", { value: "coming" }, "The coming night"));
  ask({
    title: `Note for ${bed}`,
    body: [field("What happened?", text), about && field("It is about", about)],
    verb: "Save note",
    async submit() {
      const isLast = about && about.value === "last";
      await write("POST", isLast ? path`nights/${last}/marks` : path`beds/${bed}/marks`, { mark: "note", text: text.value, ...(!isLast && !running && { coming: true }) });
      toast(`Note saved${running ? "" : ` with the ${isLast ? "last" : "coming"} night`}.`);
    },
  });
}

function askEnd({ bed, alarms: own }) {
  const [snoozed, ringing] = [own.find((alarm) => alarm.snoozed_until), own.some((alarm) => alarm.ringing)];
  ask({
    title: `End the night of ${bed}?`,
    body: [
      el("p", {}, "It is kept, with its figures, and cannot be continued. If the device is still worn, a new night begins."),
      snoozed && el("p", {}, `The snoozed alarm still rings at ${clock(asWritten(snoozed.snoozed_until))}.`),
      ringing && el("p", {}, "This stops the alarm too."),
    ],
    verb: "End night",
    submit: () => write("POST", path`beds/${bed}/end`, {}),
  });
}

// `now` gives the bed as it is at the moment of a tap.
export function bedButtons(now) {
  const { bed, running } = now();
  const mark = (kind) => button(MARK_NAMES[kind],
    telling(`${MARK_NAMES[kind]} marked.`, () => write("POST", path`beds/${bed}/marks`, { mark: kind })));
  return el("div", { class: "buttons grid" },
    mark("lights_off"), mark("lights_on"), button("Add note", () => askNote(now())),
    button("End night", () => askEnd(now()), { disabled: !running }));
}

const WINDOWS_MIN = [1, 10, 20, 30, 45, 60];
const DAY_MIN = 24 * 60;
const minuteOf = (time) => 60 * Number(time.slice(0, 2)) + Number(time.slice(3, 5));
const timeOf = (minute) => [Math.floor(minute / 60), minute % 60].map((part) => String(part).padStart(2, "0")).join(":");

function askAlarm(bed, { rule, start = "06:30", end = "07:00" }) {
  const current = (minuteOf(end) - minuteOf(start) + DAY_MIN) % DAY_MIN;
  const latest = el("input", { type: "time", name: "end", required: true, value: end });
  const choices = [...new Set([...WINDOWS_MIN, current])].sort((a, b) => a - b);
  const early = el("select", { name: "early" }, choices.map((minutes) =>
    el("option", { value: minutes, selected: minutes === current }, `Up to ${minutes} min earlier`)));
  ask({
    title: "Smart alarm",
    body: [field("Wake me by", latest), field("In light sleep", early), quiet("Every day, by the clock of the computer that runs streamstage.")],
    verb: "Set alarm",
    submit() {
      arm(); // this tap is what lets the browser play
      const from = timeOf((minuteOf(latest.value) - Number(early.value) + DAY_MIN) % DAY_MIN);
      return write("PUT", path`beds/${bed}/alarm`, { rule, start: from, end: latest.value, enabled: true });
    },
  });
}

function alarmState({ enabled, ringing, snoozed_until: snoozed, next, start, end }) {
  if (!enabled) return "Off.";
  if (snoozed) return ["Snoozed until ", figure(clock(asWritten(snoozed))), "."];
  if (ringing) return "Ringing.";
  return [next && [figure(day(asWritten(next))), ": "], "in light sleep from ", figure(start), ", and by ", figure(end), " in any case."];
}

function readiness(isAway) {
  if (isAway) return el("p", { class: "warning" }, "streamstage cannot be reached, so the smart alarm cannot ring.", isArmed() && " This page then sounds by itself at the latest time.");
  if (!isArmed()) return el("p", { class: "warning" }, "Sound is off, so this page will not ring. ", button("Arm sound", arm));
  return quiet("This page will ring. Keep it open with the volume up, and keep the device awake and charging. ",
    "On a phone, keep it in front with the screen on. In a background tab, exempt this site from the browser's memory saver.");
}

export function faultsChoice() {
  const box = el("input", { type: "checkbox", checked: soundsFaults(), onchange: ({ target }) => soundFaults(target.checked) });
  return el("label", { class: "check quiet" }, box, "Also sound for faults, such as a lost signal");
}

export function alarms(bed, canWrite) {
  const turnOff = ({ rule }) => button("Turn off",
    telling("The alarm is off.", () => write("PUT", path`beds/${bed.bed}/alarm`, { rule, enabled: false })));
  const one = (alarm) => el("div", { "data-alarm": JSON.stringify([alarm.rule, alarm.start]) },
    el("div", { class: "head" },
      el("span", { class: alarm.enabled ? "time" : "time off" }, figure(alarm.end)),
      canWrite && el("div", { class: "buttons" },
        alarm.snoozed_until ? button("Stop alarm", acknowledge(bed.bed, alarm)) : alarm.enabled && turnOff(alarm),
        button(alarm.enabled ? "Change" : "Set alarm", () => askAlarm(bed.bed, alarm)))),
    quiet(alarmState(alarm)));
  if (!bed.alarms.length) {
    return el("div", { class: "head" }, quiet("None is set."), canWrite && button("Set alarm", () => askAlarm(bed.bed, {})));
  }
  return [
    bed.alarms.map(one),
    bed.alarms.some((alarm) => alarm.enabled) && readiness(bed.state === "offline"),
  ];
}
