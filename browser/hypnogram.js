// Draws a hypnogram as SVG. Unscored epochs have a row of their own.

import { EPOCH_S } from "./vocabulary.js";

const ROWS = ["W", "REM", "N1", "N2", "N3", "Unscored"];
const ROW_PX = 30,
  BAR_PX = 16,
  LEFT_PX = 68,
  RIGHT_PX = 20,
  AXIS_PX = 24,
  TICK_PX = 60;
const TICKS_MIN = [1, 2, 5, 10, 15, 30, 60, 120, 240, 720, 1440];

/** Hours and minutes from the first sample. */
const elapsed = (minutes) =>
  `${Math.floor(minutes / 60)}:${`${Math.floor(minutes % 60)}`.padStart(2, 0)}`;

function shape(name, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  made.append(...children);
  return made;
}

/** Consecutive epochs that are drawn alike. */
function boutsOf(results) {
  const bouts = [];
  for (const { epoch, stage, reason, head } of results) {
    const last = bouts.at(-1),
      row = stage ?? "Unscored";
    if (last?.row === row && last.reason === reason && last.head === head) last.stop++;
    else bouts.push({ row, reason, head, start: epoch, stop: epoch + 1 });
  }
  return bouts;
}

/** `results` has one for each epoch so far, and the axis is at least `leastEpochs` long. */
export function drawHypnogram(svg, results, leastEpochs) {
  const width = svg.getBoundingClientRect().width - LEFT_PX - RIGHT_PX;
  const epochs = Math.max(results.length, leastEpochs),
    bottom = ROWS.length * ROW_PX;
  const x = (epoch) => LEFT_PX + (width * epoch) / epochs;
  const y = (row) => (ROWS.indexOf(row) + 0.5) * ROW_PX,
    minutes = (epoch) => (epoch * EPOCH_S) / 60;
  const drawn = new DocumentFragment();
  for (const row of ROWS) {
    drawn.append(shape("text", { x: LEFT_PX - 8, y: y(row) + 4, "text-anchor": "end" }, row));
  }
  const leastMin = (minutes(epochs) * TICK_PX) / Math.max(width, TICK_PX);
  const stepMin = TICKS_MIN.find((step) => step >= leastMin) ?? Math.ceil(leastMin / 1440) * 1440;
  for (let epoch = 0; epoch <= epochs; epoch += (stepMin * 60) / EPOCH_S) {
    drawn.append(
      shape("path", { class: "grid", d: `M${x(epoch)} 0V${bottom}` }),
      shape(
        "text",
        { x: x(epoch), y: bottom + 16, "text-anchor": "middle" },
        elapsed(minutes(epoch)),
      ),
    );
  }
  const bouts = boutsOf(results);
  const steps = bouts
    .slice(1)
    .map(({ row, reason, start }, at) =>
      reason || bouts[at].reason ? "" : `M${x(start)} ${y(bouts[at].row)}V${y(row)}`,
    );
  drawn.append(shape("path", { class: "steps", d: steps.join("") }));
  for (const { row, reason, head, start, stop } of bouts) {
    const when = `${elapsed(minutes(start))} to ${elapsed(minutes(stop))}`;
    const title = shape("title", {}, `${row}, ${when}${reason ? `: ${reason}` : ""}`);
    const box = { x: x(start), y: y(row) - BAR_PX / 2, width: Math.max(1, x(stop) - x(start)) };
    drawn.append(shape("rect", { ...box, height: BAR_PX, class: `${row} ${head}` }, title));
  }
  svg.setAttribute("height", bottom + AXIS_PX);
  svg.replaceChildren(drawn);
}
