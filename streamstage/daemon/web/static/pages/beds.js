// Every bed at a glance.
import { el, fill, link } from "../dom.js";
import { alertLine, electrodes, explanation, heading, stageNow } from "../parts/status.js";

export function bedsPage(main) {
  const tiles = el("div", { class: "tiles" });
  main.replaceChildren(tiles);
  return {
    show({ beds, canWrite }) {
      while (tiles.children.length > beds.length) tiles.lastChild.remove();
      beds.forEach((bed, at) => {
        const tile = tiles.children[at] ?? tiles.appendChild(el("a", {}));
        const open = bed.alerts.filter((alert) => !alert.acknowledged).map((alert) => alert.severity);
        tile.href = link("bed", bed.bed);
        tile.className = `card needs-${["critical", "warning"].find((severity) => open.includes(severity)) ?? "nothing"}`;
        fill(tile, heading(bed), stageNow(bed), explanation(bed),
          electrodes(bed, bed.alerts.map((alert) => alert.channel)), bed.alerts.map((alert) => alertLine(alert, bed, canWrite)));
      });
    },
  };
}
