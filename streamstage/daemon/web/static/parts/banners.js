// What must be seen and heard on every page: alarms, critical alerts, a daemon that has gone,
// notifications that fail, and whether sound is armed.
import { path, write } from "../api.js";
import { button, el, fill, link, telling } from "../dom.js";
import { arm, disarm, isArmed, ring, soundsFaults } from "../sound.js";
import { count, sentence } from "../words.js";

// A restart or a hiccup of the Wi-Fi is over sooner, and should wake nobody.
const OFFLINE_ALERT_MS = 60000;
const SNOOZE_MIN = 9;
const OFFLINE = "offline";
const RINGS_FOR_MS = 3600000;
const AWAY = "streamstage is not answering, so nothing here is current and the smart alarm cannot ring. Trying again.";
const SIGNED_OUT = "This page is signed out, so nothing here is current and the smart alarm cannot ring. Open the link with your token again.";
const [banners, toggle] = ["#banners", "#sound"].map((selector) => document.querySelector(selector));
// What a viewer who cannot acknowledge has silenced on this page, until it next stops sounding.
const silenced = new Set();
let latest = null;

export function acknowledge(bed, { rule, channel }) {
  return telling("Acknowledged.", () => write("POST", path`beds/${bed}/ack`, { rule, ...(channel && { channel }) }));
}

function silence(key) {
  return !silenced.has(key) && button("Silence here", () => {
    silenced.add(key);
    showBanners(latest);
  }, { "data-key": key });
}

function ringing(call, { canWrite, offlineSince }) {
  const snooze = telling(`Snoozed for ${SNOOZE_MIN} min.`, () =>
    write("POST", path`beds/${call.bed}/snooze`, { rule: call.rule, minutes: SNOOZE_MIN }));
  const answers = [
    call.alarm && button(`Snooze ${SNOOZE_MIN} min`, snooze),
    button(call.alarm ? "Stop alarm" : "Acknowledge", acknowledge(call.bed, call), { class: "primary" }),
  ];
  return el("div", { class: `banner ringing ${call.alarm ? "wake" : "urgent"}`, role: "alert", "data-call": call.key },
    el("p", {}, el("a", { href: link("bed", call.bed) }, call.bed), el("br", {}), sentence(call.message)),
    el("div", { class: "buttons" }, canWrite && !offlineSince ? answers : silence(call.key)));
}

function undelivered({ target, error, pending, failures }) {
  return el("div", { class: "banner notice", role: "status" }, el("p", {},
    el("strong", {}, `Notifications to ${target} are failing. `), sentence(error),
    ` ${count(failures, "failure")} so far.`, pending > 0 && ` ${count(pending, "alert")} waiting; trying again.`));
}

export function showBanners(state) {
  latest = state;
  const calls = state.beds.flatMap((bed) => bed.sounding.map((call) =>
    ({ ...call, bed: bed.bed, key: JSON.stringify([bed.bed, call.rule, call.channel]) })));
  const relied = state.beds.some((bed) => bed.running || bed.alarms.some((alarm) => alarm.enabled));
  const gone = relied && state.offlineSince && Date.now() - state.offlineSince > OFFLINE_ALERT_MS;
  // Without the daemon, the page itself rings at the latest time that it knows of.
  const overdue = state.offlineSince && state.beds.flatMap((bed) => bed.alarms)
    .map((alarm) => Date.now() - Date.parse(alarm.snoozed_until ?? alarm.next)).some((late) => late >= 0 && late < RINGS_FOR_MS);
  const away = overdue ? `${OFFLINE} alarm` : gone && OFFLINE;
  const keys = [...calls.map((call) => call.key), away];
  for (const key of silenced) if (!keys.includes(key)) silenced.delete(key);
  const loud = calls.filter((call) => !silenced.has(call.key));
  const tunes = [...loud.map((call) => (call.alarm ? "alarm" : "alert")), away && !silenced.has(away) && (overdue ? "alarm" : "alert")];
  const allowed = state.total > 1 || soundsFaults() ? ["alert", "alarm"] : ["alarm"];
  ring(allowed.find((tune) => tunes.includes(tune)) ?? null);

  const offline = document.querySelector("#offline");
  offline.hidden = !state.offlineSince;
  const trouble = state.file ? "streamstage review has stopped, so no correction can be saved." : AWAY;
  fill(offline.firstElementChild, overdue && "Time to wake. ", state.signedOut ? SIGNED_OUT : trouble);
  fill(offline.lastElementChild, away && silence(away));
  fill(banners, calls.map((call) => ringing(call, state)), state.notify.filter((target) => target.error).map(undelivered));
  document.title = `${calls.length || gone ? "▲ " : ""}streamstage`;
  toggle.setAttribute("aria-pressed", isArmed());
  toggle.className = isArmed() ? "armed" : calls.length ? "unarmed needed" : "unarmed";
  fill(toggle, isArmed() ? "Sound armed" : "Sound off: tap to arm");
}

toggle.onclick = () => (isArmed() ? disarm() : arm());
addEventListener("sound", () => latest && showBanners(latest));
