// The list of nights, and one night by its id.
import { get, getNight } from "../api.js";
import { card, el, figure, fill, link, quiet } from "../dom.js";
import { noticeLines, stageBar } from "../parts/figures.js";
import { downloads, nightCards } from "../parts/night.js";
import { clock, date, duration, percent } from "../words.js";

export function nightsPage(main) {
  const tiles = el("div", { class: "tiles" });
  main.replaceChildren(tiles);
  const tile = ({ statistics: figures, ...night }) => card(null,
    el("h1", {}, el("a", { href: link("night", night.night) }, date(night.started))),
    quiet(night.bed, ", ", figure(`until ${clock(night.out_of_bed_at)}`), !night.ended && ", still open", night.synthetic && ", synthetic"),
    el("p", {}, figure(`${duration(figures.total_sleep_min)} asleep,`), " ", figure(`${percent(figures.efficiency_percent)} efficiency`)),
    noticeLines(night),
    stageBar(figures), el("div", { class: "links" }, downloads(night)));
  return {
    follows: (message) => message.kind === "mark",
    async load() {
      const { nights } = await get("trends");
      fill(tiles, nights.length ? nights.reverse().map(tile) : el("p", {}, "No night has been staged yet."));
    },
  };
}

export function nightPage(main, id) {
  const { cards, show } = nightCards(() => location.replace(link("nights")));
  const missing = el("p", { hidden: true }, "There is no such night, or it has no whole epoch yet.");
  main.replaceChildren(missing, el("div", { class: "layout" },
    el("div", { class: "column" }, cards.overview, cards.stages, cards.detail, cards.signal),
    el("div", { class: "column" }, cards.marks, cards.statistics, cards.alerts, cards.files)));
  let [night, canWrite] = [null, false];
  const draw = () => show(night, { title: night?.bed, canWrite });
  return {
    draw,
    follows: (message) => message.night === id,
    show(state) { ({ canWrite } = state); },
    async load() {
      night = await getNight(id, night);
      missing.hidden = night?.stages.length > 0;
      draw();
    },
  };
}
