// Weeks of nights: timing, duration, efficiency and stages.
import { get, path } from "../api.js";
import { dayAt, drawDuration, drawEfficiency, drawShares, drawTiming } from "../charts/trends.js";
import { button, canvas, card, el, figure, fill, link, quiet } from "../dom.js";
import { emgWarning, hasGap, headline, restsOnEmg, unsureWarning } from "../parts/figures.js";
import { legend } from "../parts/night.js";
import { SLEEP, STAGE_NAMES, asWritten, clock, count, day, duration, percent } from "../words.js";

const RANGES = { "1 week": 7, "4 weeks": 28, "3 months": 91, "1 year": 364 };
const HOUR_MS = 3600 * 1000;
const sum = (items, value) => items.reduce((total, item) => total + value(item), 0);
const mean = (items, value) => (items.length ? sum(items, value) / items.length : null);
const timeOfDay = (hour) => (hour === null ? "none" : clock(Math.floor(hour * 60 + 1e-6) * 60000));

// One lie-in would drag a mean time of day a long way.
function median(items, value) {
  const sorted = items.map(value).sort((a, b) => a - b);
  return sorted.length ? (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2 : null;
}

// Clock hours as the daemon read them, so that a change of time zone moves no bar.
function withHours(night) {
  const hour = (time) => (asWritten(time) - Date.parse(night.date)) / HOUR_MS;
  const sleep = night.asleep_at && [night.asleep_at, night.awake_at].map(hour);
  return { ...night, bed_h: [night.in_bed_at, night.out_of_bed_at].map(hour), sleep_h: sleep };
}

// A night that is still running would drag the means down, and so would a scrap.
const counts = (night) => night.ended && !night.scrap;

// At most so many days up to the newest night, and at least a week. A nap adds to its day's sleep;
// the longest sleep is the day's `main`.
function byDay(nights, most) {
  const dates = nights.map((night) => night.date).sort();
  const last = dates.at(-1);
  const length = Math.max(7, Math.min(most, (Date.parse(last) - Date.parse(dates[0])) / (24 * HOUR_MS) + 1));
  return Array.from({ length }, (_, at) => {
    const name = new Date(Date.parse(last) - (length - 1 - at) * 24 * HOUR_MS).toISOString().slice(0, 10);
    const listed = nights.filter((night) => night.date === name).map(withHours);
    const own = listed.filter(counts);
    const total = (key) => sum(own, (night) => night.statistics[key]);
    const [asleep, inBed] = ["total_sleep_min", "time_in_bed_min"].map(total);
    return {
      date: new Date(name),
      nights: own,
      listed,
      main: [...own].sort((a, b) => b.statistics.total_sleep_min - a.statistics.total_sleep_min)[0],
      total_sleep_min: asleep,
      unscored_min: total("unscored_min"),
      efficiency_percent: inBed ? (100 * asleep) / inBed : null,
      stage_min: Object.fromEntries(SLEEP.map((stage) => [stage, sum(own, (night) => night.statistics.stage_min[stage])])),
    };
  });
}

function averages(days) {
  const slept = days.filter((entry) => entry.main?.sleep_h);
  const gapped = slept.filter(hasGap);
  const onEmg = days.flatMap((entry) => entry.nights).filter(restsOnEmg);
  const unsure = days.flatMap((entry) => entry.nights).filter((night) => night.unsure_min > 0);
  const split = slept.filter((entry) => entry.nights.some((night) => night.adjoining.length));
  return [
    headline([
      ["Asleep", duration(slept.length ? Math.round(mean(slept, (entry) => entry.total_sleep_min)) : null)],
      ["Efficiency", percent(mean(slept, (entry) => entry.efficiency_percent))],
      ["Fell asleep", timeOfDay(median(slept, (entry) => entry.main.sleep_h[0]))],
      ["Woke up", timeOfDay(median(slept, (entry) => entry.main.sleep_h[1]))],
    ]),
    quiet(`Means, and median times, of ${count(slept.length, "day")} with sleep. A night counts for the day of its evening, once it has ended.`),
    gapped.length > 0 && el("p", { class: "warning" }, `On ${gapped.length} of them, `, figure(duration(sum(gapped, (entry) => entry.unscored_min))),
      " in all had no usable signal, so there may have been more sleep."),
    onEmg.length > 0 && emgWarning(sum(onEmg, (night) => night.emg_alone_min), `In ${count(onEmg.length, "night")}, the`),
    unsure.length > 0 && unsureWarning(sum(unsure, (night) => night.unsure_min), `In ${count(unsure.length, "night")}, the`),
    split.length > 0 && el("p", { class: "warning" }, `On ${split.length} of them, nights follow each other closely. Any sleep between them is not counted.`),
  ];
}

function nightsTable(days) {
  const row = (entry, night) => el("tr", {},
    el("th", { scope: "row" }, el("a", { href: link("night", night.night) }, figure(day(entry.date)))),
    el("td", { class: "roomy" }, figure(night.bed_h.map(timeOfDay).join("–"))),
    el("td", {}, figure(duration(night.statistics.total_sleep_min)),
      !counts(night) && el("div", { class: "quiet" }, night.ended ? "too short" : "running"),
      hasGap(night.statistics) && el("div", { class: "warning" }, figure(duration(night.statistics.unscored_min)), " unscored"),
      restsOnEmg(night) && el("div", { class: "warning" }, figure(duration(night.emg_alone_min)), " from EMG"),
      night.unsure_min > 0 && el("div", { class: "warning" }, figure(duration(night.unsure_min)), " unsure"),
      night.adjoining.length > 0 && el("div", { class: "warning" }, "partial?")),
    el("td", {}, figure(percent(night.statistics.efficiency_percent))),
    SLEEP.map((stage) => el("td", { class: "roomy" }, figure(duration(night.statistics.stage_min[stage])))));
  const head = (name, roomy) => el("th", { scope: "col", class: roomy && "roomy" }, name);
  return el("table", {},
    el("thead", {}, el("tr", {}, head("Night"), head("In bed", true), head("Asleep"), head("Efficiency"), SLEEP.map((stage) => head(stage, true)))),
    el("tbody", {}, [...days].reverse().map((entry) => [...entry.listed].reverse().map((night) => row(entry, night)))));
}

export function trendsPage(main, wanted) {
  const [top, list] = [el("div", {}), el("div", {})];
  const stages = SLEEP.map((stage) => [stage, STAGE_NAMES[stage]]);
  const charts = [
    ["Timing", drawTiming, [["N2", "from falling asleep to waking"], ["W faint", "in bed"]]],
    ["Duration", drawDuration, [...stages, ["hatched", "no stage"]]],
    ["Efficiency", drawEfficiency, [["corrected", "time asleep, of time in bed"]]],
    ["Stages, as shares of sleep", drawShares, stages],
  ].map(([title, paint, key]) => ({ title, paint, key, sheet: canvas("trend", `${title}, by night; the table below has the figures`) }));
  const body = el("div", { class: "column" },
    el("div", { class: "pair" }, charts.map(({ title, sheet, key }) => card(title, sheet, el("div", { class: "legend" }, legend(key))))),
    card("Nights", list));
  main.replaceChildren(el("div", { class: "column" }, card(null, top), body));
  body.hidden = true;
  let [own, beds, bed, range] = [null, [], null, localStorage.getItem("range")];

  function draw() {
    if (!own) return;
    const real = own.filter((night) => !night.synthetic);
    body.hidden = !own.length;
    if (!own.length) return fill(top, el("h1", {}, "Trends"), el("p", {}, "No night has been staged yet."));
    const days = byDay(real.length ? real : own, RANGES[range]);
    const choose = (name) => button(name, () => {
      localStorage.setItem("range", range = name);
      draw();
      dispatchEvent(new Event("written"));
    }, { "aria-pressed": String(name === range) });
    const onchange = ({ target }) => { location.hash = link("trends", target.value); };
    fill(top, el("div", { class: "head wrap" }, el("h1", {}, "Trends"),
      beds.some((name) => name !== bed) && el("select", { "aria-label": "Bed", onchange }, [...new Set([bed, ...beds])].sort().map((name) => el("option", { value: name, selected: name === bed }, name))),
      el("div", { class: "buttons choice" }, Object.keys(RANGES).map(choose))),
    averages(days),
    real.length < own.length && el("p", { class: "synthetic" }, real.length ? "Synthetic nights are left out." : "These nights are synthetic."));
    fill(list, nightsTable(days));
    for (const { paint, sheet } of charts) {
      sheet.closest(".card").hidden = !days.some((entry) => entry.nights.length);
      if (sheet.closest(".card").hidden) continue;
      paint(sheet, days);
      sheet.onclick = (event) => {
        const night = dayAt(event, days)?.main;
        if (night) location.hash = link("night", night.night);
      };
    }
  }

  return {
    draw,
    show(state) { beds = state.beds.filter((entry) => entry.last_night).map((entry) => entry.bed); },
    // Only one bed's nights are fetched, and only as far back as the range reaches from the newest.
    async load() {
      if (!(range in RANGES)) range = "4 weeks";
      const { nights } = await get(wanted ? path`nights?limit=1&bed=${wanted}` : "nights?limit=1");
      bed = nights[0]?.bed;
      const days = nights.length && Math.max(0, Math.ceil((Date.now() - Date.parse(nights[0].started)) / (24 * HOUR_MS))) + RANGES[range] + 2;
      own = days ? (await get(path`trends?bed=${bed}&days=${days}`)).nights : [];
      draw();
    },
  };
}
