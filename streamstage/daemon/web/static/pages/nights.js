// The list of nights, and one night by its id.
import { get, getNight } from "../api.js";
import { button, card, el, figure, fill, link, quiet } from "../dom.js";
import { noticeLines, stageBar } from "../parts/figures.js";
import { downloads, nightCards } from "../parts/night.js";
import { duration, inBedSpan, nightOf, percent } from "../words.js";

const PAGE = 60;

export function nightsPage(main) {
  const [tiles, more] = [el("div", { class: "tiles" }), el("p", {})];
  main.replaceChildren(tiles, more);
  let limit = PAGE;
  const tile = ({ statistics: figures, ...night }) => card(null,
    el("h1", {}, el("a", { href: link("night", night.night) }, nightOf(night))),
    quiet(night.bed, ", ", figure(inBedSpan(night)), !night.ended && ", still open", night.synthetic && ", synthetic"),
    el("p", {}, figure(`${duration(figures.total_sleep_min)} asleep,`), " ", figure(`${percent(figures.efficiency_percent)} efficiency`)),
    noticeLines(night),
    stageBar(figures), el("div", { class: "links" }, downloads(night)));
  async function load() {
    const listed = await get(`nights?limit=${limit}`);
    const nights = listed.nights.filter((night) => night.epochs);
    fill(tiles, nights.length ? nights.map(tile) : el("p", {}, "No night has been staged yet."));
    fill(more, listed.more && button("Show older nights", () => {
      limit += PAGE;
      dispatchEvent(new Event("written"));
    }));
  }
  return { load };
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
