// Each page draws into `main`. `show` takes the beds' present state; `load` fetches the rest.
import { STAGES, drawHypnogram, drawProbabilities, drawSpectrogram, drawTrace } from "./charts.js";
import { date, duration, el, fill, get } from "./dom.js";
import { alertLog, downloads, statistics, summary } from "./parts.js";

const RECENT_EPOCHS = 40;
const card = (title, ...children) => el("section", { class: "card" }, el("h2", {}, title), ...children);

export function overviewPage(main) {
  const tiles = el("div", { class: "tiles" });
  main.replaceChildren(tiles);
  return {
    show(beds) {
      while (tiles.children.length > beds.length) tiles.lastChild.remove();
      beds.forEach((bed, at) => {
        const tile = tiles.children[at] ?? tiles.appendChild(el("a", { class: "card" }));
        tile.href = `#/bed/${encodeURIComponent(bed.bed)}`;
        fill(tile, summary(bed));
      });
    },
  };
}

export function nightsPage(main) {
  const tiles = el("div", { class: "tiles" });
  main.replaceChildren(tiles);
  const tile = (night) => el("section", { class: "card" },
    el("h1", {}, el("a", { href: `#/night/${encodeURIComponent(night.night)}` }, date(night.started))),
    el("p", {}, `${night.bed}, ${duration(night.epochs / 2)}`, !night.ended && ", still open", night.synthetic && ", synthetic"),
    downloads(night));
  return {
    async load() {
      const { nights } = await get("nights");
      fill(tiles, nights.length ? nights.map(tile) : el("p", {}, "No night has been staged yet."));
    },
  };
}

// One night: a bed's present one, with its live signal, or a past one by its id.
export function nightPage(main, { bed: name, id }) {
  const [head, traces] = [el("section", { class: "card" }), el("div", {})];
  const [figures, log, links] = [el("div", {}), el("div", { class: "log" }), el("div", {})];
  const canvas = (kind) => el("canvas", { class: kind, role: "img", "aria-label": kind });
  const [hypnogram, probabilities, spectrogram, recent] = ["hypnogram", "probabilities", "spectrogram", "recent"].map(canvas);
  const legend = (...items) => el("div", { class: "legend" }, ...items);
  const charts = card("Hypnogram", hypnogram,
    legend(["\u25A0 final", "\u25A1 provisional", "/// no signal"].map((text) => el("span", {}, text))),
    el("h2", {}, "Stage probabilities"), probabilities,
    legend(STAGES.map((stage) => el("span", { class: stage }, `\u25A0 ${stage}`))),
    el("h2", {}, "Spectrogram"), spectrogram);
  // Across a whole night the provisional tail is a few pixels wide, so it gets a close-up.
  const closeUp = card(`Last ${RECENT_EPOCHS / 2} minutes`, recent);
  const signal = card("Signal, last 10 s", traces);
  const details = [card("Statistics", figures), card("Alerts", log), card("Download", links)];
  main.replaceChildren(el("div", { class: "layout" },
    el("div", { class: "column charts" }, charts, name && signal),
    el("div", { class: "column side" }, head, closeUp, details)));
  let night = null;
  let bed = null;

  function draw() {
    for (const section of [charts, ...details]) section.hidden = !night;
    const skipped = name && night ? night.stages.length - RECENT_EPOCHS : 0;
    closeUp.hidden = skipped <= 0;
    if (!night) return;
    if (skipped > 0) {
      const started = new Date(Date.parse(night.started) + skipped * 30000).toISOString();
      drawHypnogram(recent, { started, stages: night.stages.slice(skipped) });
    }
    drawHypnogram(hypnogram, night);
    drawProbabilities(probabilities, night);
    drawSpectrogram(spectrogram, night);
    const open = night.stages.filter((epoch) => !epoch.final).length;
    hypnogram.setAttribute("aria-label", `Hypnogram of ${night.stages.length} epochs, ${open} provisional`);
    fill(figures, statistics(night.statistics));
    fill(log, alertLog(night));
    fill(links, downloads(night), el("p", { class: "quiet" }, `Night ${night.night}, model ${night.model}`));
    if (!name) {
      fill(head, el("h1", {}, night.bed), el("p", {}, date(night.started)), el("p", { class: "quiet" }, night.montage),
        night.synthetic && el("p", { class: "synthetic" }, "Synthetic signal"));
    }
  }

  draw();
  return {
    draw,
    show(beds) {
      if (!name) return;
      bed = beds.find((entry) => entry.bed === name);
      fill(head, bed ? summary(bed) : el("p", {}, `There is no bed named ${name}.`));
      signal.hidden = bed?.state !== "streaming";
    },
    async load() {
      const wanted = id ?? bed?.night;
      // Final epochs never change, so only the rest is fetched again.
      const kept = night && night.night === wanted ? night.stages.filter((epoch) => epoch.final) : [];
      try {
        night = wanted ? await get(`nights/${encodeURIComponent(wanted)}?from=${kept.length}`) : null;
        if (night) night.stages = [...kept, ...night.stages];
      } catch (error) {
        if (error.status !== 404) throw error;
        night = null;
        if (!name) fill(head, el("p", {}, "There is no such night."));
      }
      draw();
    },
    async trace() {
      if (bed?.state !== "streaming") return;
      const { channels } = await get(`trace?bed=${encodeURIComponent(name)}`);
      while (traces.children.length > channels.length) traces.lastChild.remove();
      channels.forEach((channel, at) => {
        const row = traces.children[at] ?? traces.appendChild(el("div", {}, el("div", { class: "head quiet" }), canvas("trace")));
        const quality = bed.quality[channel.name];
        const usable = !quality || quality.state === "ok";
        const bridged = usable && quality?.missing_s ? `, ${quality.missing_s} s bridged` : "";
        fill(row.firstChild, el("span", {}, channel.name),
          quality && el("span", { class: usable ? "ok" : "bad" }, `${quality.state}, ${quality.amplitude_uv} \u00B5V${bridged}`));
        drawTrace(row.lastChild, channel.values, usable);
      });
    },
  };
}
