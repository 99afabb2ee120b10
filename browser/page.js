// Ties the page's controls to the reader, the stager and the drawing.

import { openEdf } from "./edf.js";
import { loadGraph } from "./graph.js";
import { drawHypnogram } from "./hypnogram.js";
import { suggestPicks } from "./montage.js";
import { csvOf, statisticsOf } from "./night.js";
import { StreamStager } from "./stream.js";
import { EPOCH_S, ROLES, UserError } from "./vocabulary.js";

const FIGURES = {
  time_in_bed_min: "Recorded",
  total_sleep_min: "Total sleep",
  efficiency_percent: "Efficiency",
  sleep_latency_min: "Sleep latency",
  rem_latency_min: "REM latency",
  wake_after_onset_min: "WASO",
  unscored_min: "Unscored",
};
const STREAM_AXIS_EPOCHS = 20;

const byId = (id) => document.getElementById(id);

/** Strings become text nodes, so a label or a file's name is never read as markup. */
function element(name, properties, ...children) {
  const made = Object.assign(document.createElement(name), properties);
  made.append(...children);
  return made;
}

/** What the page shows. Work on any other night stops, and draws nothing. */
let shown = null;

function begin(title) {
  shown = { title, results: [], notices: [], axisEpochs: STREAM_AXIS_EPOCHS };
  for (const id of ["night", "error"]) byId(id).hidden = true;
  byId("status").textContent = "";
  return shown;
}

function fail(error) {
  byId("error").textContent =
    error instanceof UserError ? error.message : `Staging failed: ${error.message}`;
  byId("error").hidden = false;
  byId("night").hidden = true;
  byId("status").textContent = "";
}

/** How often each lead was excluded, and why. */
function exclusions(results) {
  const excluded = results.flatMap(({ quality }) => quality.filter(({ reason }) => reason));
  return [...Map.groupBy(excluded, ({ name, reason }) => `${name} was ${reason}`)].map(
    ([what, { length }]) => `${what}: excluded from ${length} of ${results.length} epochs.`,
  );
}

function draw() {
  const { title, results, notices, axisEpochs, derivations } = shown;
  byId("night").hidden = false;
  byId("title").textContent = title;
  const leads = derivations.map(({ name, role }) => `${name} as ${role.toUpperCase()}`);
  byId("leads").textContent = `Staged from ${leads.join(", ")}.`;
  drawHypnogram(byId("hypnogram"), results, axisEpochs);
  const figures = Object.entries(statisticsOf(results)).map(([name, value]) => {
    const figure = value === null ? "None" : value.toFixed(1) + (/_min$/.test(name) ? " min" : "%");
    return element(
      "div",
      {},
      element("dt", {}, FIGURES[name]),
      element("dd", { id: name }, figure),
    );
  });
  byId("figures").replaceChildren(...figures);
  const lines = [...notices, ...exclusions(results)];
  byId("notices").replaceChildren(...lines.map((line) => element("li", {}, line)));
  // A part of a file must not pass for the whole night.
  byId("figures").hidden = byId("download").disabled = Boolean(shown.isReading);
}

/** A stager whose results go into this night. */
function stagerFor(night, labels, rateHz, options) {
  const onResults = (results) => {
    for (const result of results) night.results[result.epoch] = result;
    if (night === shown) draw();
    options.onResults?.(results);
  };
  const stager = new StreamStager(labels, rateHz, { ...options, onResults });
  night.derivations = stager.derivations;
  night.notices.push(...stager.notices);
  return stager;
}

async function stageRecording(title, recording, { picks, notices }) {
  const night = begin(title),
    epochs = Math.floor(recording.durationS / EPOCH_S + 1e-9);
  const each = (name) => recording.channels.map((channel) => channel[name]);
  Object.assign(night, { axisEpochs: epochs, isReading: true });
  night.notices.push(...recording.notices, ...notices);
  try {
    if (!epochs) throw new UserError(`The recording is shorter than one epoch of ${EPOCH_S} s.`);
    const unscaled = picks
      .flatMap(({ channel, reference }) => [
        recording.channels[channel],
        recording.channels[reference],
      ])
      .find((channel) => channel?.isUnscaled);
    if (unscaled)
      throw new UserError(`${unscaled.label} cannot be used: the header gives it no scale.`);
    const stager = stagerFor(night, each("label"), each("rateHz"), { unit: each("unit"), picks });
    for await (const rows of recording.chunks(stager.channelsInUse)) {
      if (night !== shown) return;
      byId("status").textContent = `Staging epoch ${night.results.length + 1} of ${epochs}.`;
      await stager.push(rows);
    }
    night.isReading = false;
    await stager.finish();
    if (night === shown)
      byId("status").textContent = `Finished all ${night.results.length} epochs.`;
  } catch (error) {
    if (error instanceof UserError) error.message = [...notices, error.message].join(" ");
    if (night === shown) fail(error);
  }
}

function menu(ariaLabel, choices, chosen) {
  const options = choices.map(([value, text]) => new Option(text, value, false, value === chosen));
  return element("select", { ariaLabel }, ...options);
}

/** A row for each channel. `onChange` is given the picks whenever the user changes one. */
function showChannels(channels, picks, onChange) {
  const roles = [["", "Not staged"], ...ROLES.map((role) => [role, role.toUpperCase()])];
  const references = [
    ["", "As recorded"],
    ...channels.map(({ label }, at) => [at, `minus ${label}`]),
  ];
  const rows = channels.map(({ label, unit, rateHz }, channel) => {
    const pick = picks.find((one) => one.channel === channel);
    const role = menu(`Role of ${label}`, roles, pick?.role);
    const reference = menu(`Reference of ${label}`, references, pick?.reference);
    const facts = element(
      "span",
      { className: "quiet" },
      `${+rateHz.toFixed(3)} Hz, ${unit || "no unit"}`,
    );
    const name = element("div", {}, element("b", {}, label), " ", facts);
    reference.disabled = !pick;
    return { channel, role, reference, item: element("li", {}, name, role, reference) };
  });
  byId("channel-list").replaceChildren(...rows.map(({ item }) => item));
  byId("channel-list").onchange = () => {
    for (const { role, reference } of rows) reference.disabled = !role.value;
    const chosen = rows
      .filter(({ role }) => role.value)
      .map(({ channel, role, reference }) => {
        return { role: role.value, channel, reference: reference.value ? +reference.value : null };
      });
    onChange(chosen);
  };
  byId("channels").hidden = false;
}

async function openFiles(files) {
  if (!files.length) return;
  const [file] = files,
    night = begin(file.name);
  byId("channels").hidden = true;
  try {
    if (files.length > 1) throw new UserError("Drop one file at a time.");
    byId("status").textContent = "Reading the file.";
    const recording = await openEdf(file),
      suggested = suggestPicks(recording.channels);
    if (night !== shown) return;
    showChannels(recording.channels, suggested.picks, (picks) =>
      stageRecording(file.name, recording, { picks, notices: [] }),
    );
    await stageRecording(file.name, recording, suggested);
  } catch (error) {
    if (night === shown) fail(error);
  }
}

/** A StreamStager, made from the same arguments, whose night this page draws. */
export function openStream(labels, rateHz, options = {}) {
  byId("channels").hidden = true;
  const stager = stagerFor(begin("Stream"), labels, rateHz, options);
  draw();
  return stager;
}

function download() {
  const csv = csvOf(shown.results.filter(({ head }) => head === "final"));
  const href = URL.createObjectURL(new Blob([csv], { type: "text/csv" }));
  element("a", { href, download: `${shown.title.replace(/\.[^.]*$/, "")}.stages.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

byId("file").addEventListener("change", ({ target }) => {
  openFiles([...target.files]);
  target.value = ""; // Choosing the same file again is then a change too.
});
byId("download").addEventListener("click", download);
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => {
  event.preventDefault();
  openFiles([...event.dataTransfer.files]);
});
addEventListener("resize", () => byId("night").hidden || draw());
globalThis.streamstage = { openStream, StreamStager };

// The model is loaded before any recording is, so the page needs no network from here on.
byId("status").textContent = "Loading the model.";
loadGraph().then(() => shown || (byId("status").textContent = "Ready."), fail);
