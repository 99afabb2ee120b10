// One bed: tonight while a night is running, and otherwise the last night.
import { getNight } from "../api.js";
import { drawHypnogram } from "../charts/night.js";
import { canvas, card, el, fill, link, quiet } from "../dom.js";
import { alarms, bedButtons, faultsChoice } from "../parts/controls.js";
import { nightCards } from "../parts/night.js";
import { alertLine, electrodes, explanation, hasSignal, heading, stageNow } from "../parts/status.js";
import { liveTraces } from "../parts/traces.js";
import { ownerButtons } from "./beds.js";
import { EPOCH_S, timeIn } from "../words.js";

// Across a whole night the provisional tail is a few pixels wide, so it gets a close-up.
const RECENT_EPOCHS = 40;
const DAY_MS = 24 * 3600 * 1000;
// For so long after a night, it matters more than the next one.
const MORNING_MS = 8 * 3600 * 1000;

const msSince = (night) => Date.now() - Date.parse(night.started) - night.stages.length * EPOCH_S * 1000;

function titleOf(night) {
  if (!night.ended) return "This night so far";
  return msSince(night) < DAY_MS ? "Last night" : "The latest night";
}

export function bedPage(main, name) {
  const [status, actions, contact, alarm] = Array.from({ length: 4 }, () => el("div", {}));
  const recent = canvas("recent", "Hypnogram of the last epochs");
  const [head, closeUp] = [card(null, status, actions), card(`Last ${RECENT_EPOCHS / 2} minutes`, recent)];
  const [contactCard, alarmCard] = [card("Electrodes", contact), card("Alarm", alarm)];
  const traces = liveTraces(name);
  const { cards, show: showNight } = nightCards(() => {});
  const layout = el("div", { class: "layout" },
    el("div", { class: "column" }, cards.overview, traces.card, cards.stages, cards.detail, cards.signal),
    el("div", { class: "column" }, head, contactCard, alarmCard, closeUp, cards.marks, cards.statistics, cards.alerts, cards.files));
  main.replaceChildren(layout);
  let [night, bed, canWrite] = [null, null, false];

  // On a phone the cards form one column, led by what matters at that hour.
  function arrange() {
    let first = [head, contactCard, alarmCard, cards.overview, closeUp, traces.card];
    if (bed?.state === "stalled") first = [head, cards.overview, alarmCard];
    else if (night?.ended && !bed?.running && msSince(night) < MORNING_MS) first = [cards.overview, cards.stages, head, alarmCard];
    for (const section of layout.querySelectorAll(".card")) {
      section.style.setProperty("--rank", first.includes(section) ? first.indexOf(section) - first.length : 0);
    }
  }

  function draw() {
    showNight(night, { title: night && titleOf(night), canWrite });
    arrange();
    const skipped = night && !night.ended ? night.stages.length - RECENT_EPOCHS : 0;
    closeUp.hidden = skipped <= 0;
    if (skipped > 0) {
      const started = new Date(timeIn(night, skipped * EPOCH_S)).toISOString();
      drawHypnogram(recent, { started, utc_offsets: [[0, 0]], stages: night.stages.slice(skipped) });
    }
  }

  for (const section of [closeUp, contactCard, alarmCard, traces.card]) section.hidden = true;
  return {
    draw,
    follows: (message) => message.bed === name,
    hear: traces.hear,
    show(state) {
      [bed, canWrite] = [state.beds.find((entry) => entry.bed === name), state.canWrite];
      if (!bed) return fill(status, el("p", {}, `There is no bed named ${name}.`));
      const resting = bed.state === "waiting" && !bed.running && bed.last_night;
      fill(status, heading(bed), !resting && stageNow(bed),
        bed.alerts.filter((alert) => !alert.alarm).map((alert) => alertLine(alert, bed, canWrite)), explanation(bed),
        resting && el("details", {}, el("summary", {}, "Details"), quiet(bed.detail)));
      fill(actions, canWrite ? bedButtons(() => bed) : quiet("This token is read-only."),
        state.canManage && bed.made && el("p", {}, ownerButtons(name)),
        state.canManage && state.total === 1 && quiet(el("a", { href: link("beds") }, "Add a bed")));
      fill(contact, electrodes(bed));
      fill(alarm, alarms(bed, canWrite), state.total === 1 && faultsChoice());
      [contactCard.hidden, alarmCard.hidden, traces.card.hidden] = [!contact.hasChildNodes(), false, !hasSignal(bed)];
      arrange();
    },
    async load() {
      night = bed?.last_night ? await getNight(bed.last_night, night) : null;
      draw();
    },
    async tick() {
      if (bed && hasSignal(bed)) await traces.refresh(bed);
    },
  };
}
