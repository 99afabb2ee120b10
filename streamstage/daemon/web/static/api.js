// Requests to the daemon. Every write announces itself as a `written` event, so the page refreshes.
import { EPOCH_S } from "./words.js";

const TIMEOUT_MS = 15000;

// A path whose values are escaped: path`nights/${id}/epochs/${n}`.
export const path = (parts, ...values) => String.raw(parts, ...values.map(encodeURIComponent));

async function request(address, options) {
  let response, text;
  try {
    response = await fetch(`api/${address}`, { ...options, signal: AbortSignal.timeout(TIMEOUT_MS) });
    text = await response.text();
  } catch (error) {
    throw Object.assign(error, { unanswered: true });
  }
  if (!response.ok) throw Object.assign(new Error(text), { status: response.status });
  return text;
}

export async function get(address) {
  return JSON.parse(await request(address));
}

// Which beds are fetched, where there are more than a page can show.
export const bedFilter = { limit: 64, search: "", first: "" };

// Where a file is under review, every write says which run of `review` the page has loaded.
export const headers = { "Content-Type": "application/json" };

export async function write(method, address, body) {
  try {
    return await request(address, { method, headers, body: body && JSON.stringify(body) });
  } catch (error) {
    const why = error.status === 401 ? "this page is signed out" : error.message;
    throw new Error(error.status ? `Not done: ${why}` : "No answer came, so this may not be saved. Try again.");
  } finally {
    dispatchEvent(new Event("written"));
  }
}

// The night, or null if it does not exist. Final epochs keep their probabilities and spectra, so
// only the rest of a night that is `known` is fetched again; corrections always come whole.
export async function getNight(id, known) {
  const open = known?.night === id ? known.stages.findIndex((epoch) => !epoch.final) : 0;
  const kept = open ? known.stages.slice(0, open < 0 ? undefined : open) : [];
  try {
    const night = await get(path`nights/${id}?from=${kept.length}`);
    night.events = [...(kept.length ? known.events.filter((event) => event.onset < kept.length * EPOCH_S) : []), ...night.events];
    night.stages = [...kept, ...night.stages].map((epoch) => {
      const corrected = epoch.epoch in night.corrections;
      return { ...epoch, corrected, stage: corrected ? night.corrections[epoch.epoch] : epoch.model_stage };
    });
    return night;
  } catch (error) {
    if (error.status === 404) return null;
    throw error;
  }
}
