// Routing, and staying in step with the daemon. Events only say that something changed; the
// state itself is always fetched, so a reload, a reconnection and an update are the same thing.
//
// A page draws into `main` and may have: `show(state)`, given the beds' present state; `load()`,
// which fetches the rest; `follows(message)`, whether a message outdates that; `hear(message)`;
// `tick()`, called at every step; `draw()`, after a resize or a change of theme; and `key(name)`.
import { bedFilter, get, headers } from "./api.js";
import { link } from "./dom.js";
import { bedPage } from "./pages/bed.js";
import { bedsPage } from "./pages/beds.js";
import { nightPage, nightsPage } from "./pages/nights.js";
import { reviewPage } from "./pages/review.js";
import { trendsPage } from "./pages/trends.js";
import { showBanners } from "./parts/banners.js";
import { follow } from "./streamstage.js";
import { sentence } from "./words.js";

const STEP_MS = 400;
const FILE_POLL_MS = 2000;
const PAGES = { bed: bedPage, beds: bedsPage, night: nightPage, nights: nightsPage, review: reviewPage, trends: trendsPage };
const main = document.querySelector("main");
const stale = { beds: true, page: true };
// `file` is set where `streamstage review` serves one recording, and there are no beds.
const state = { beds: [], total: 0, notify: [], canWrite: false, canManage: false, file: null, known: false, offlineSince: null, signedOut: false };
let [page, events, isHeard, hurry, revision, askedAt] = [{}, null, true, () => {}, null, 0];

function refresh() {
  stale.beds = stale.page = true;
  hurry();
}

function route() {
  if (!state.known) return;
  let [, kind, ...names] = location.hash.split("/");
  try {
    names = names.map(decodeURIComponent);
  } catch {
    kind = "";
  }
  if (state.file && kind !== "review") return location.replace(link("review", state.file.night));
  if (!Object.hasOwn(PAGES, kind) && state.total === 1) [kind, names] = ["bed", [state.beds[0].bed]];
  Object.assign(bedFilter, { search: "", first: kind === "bed" ? names[0] : "" });
  page = (Object.hasOwn(PAGES, kind) ? PAGES[kind] : bedsPage)(main, ...names);
  const section = { night: "nights", nights: "nights", review: "nights", trends: "trends" }[kind] ?? "";
  for (const tab of document.querySelectorAll("nav a")) tab.ariaCurrent = tab.hash === `#/${section}` ? "page" : null;
  scrollTo(0, 0);
  page.show?.(state);
  refresh();
}

function show() {
  showBanners(state);
  page.show?.(state);
}

function goOffline(error) {
  if (error?.status || error?.unanswered) state.signedOut = error.status === 401;
  state.offlineSince ??= Date.now();
  state.beds = state.beds.map((bed) => ({ ...bed, state: "offline", stage: null, alerts: [], quality: {}, electrodes: {} }));
  stale.beds = stale.page = true;
  show();
}

function hear(message) {
  page.hear?.(message);
  if (["event", "event.onset", "cue", "stimulus", "phase"].includes(message.kind)) return;
  stale.beds = true;
  stale.page ||= !["status", "stage.interim"].includes(message.kind) && Boolean(page.follows?.(message));
  // A tab in the background has its timers slowed to one a minute, and an alarm cannot wait.
  if (document.hidden || message.kind === "alert") hurry();
}

function onState(now) {
  isHeard = now === "connected";
  (isHeard ? refresh : goOffline)();
}

const nightsOf = (beds) => JSON.stringify(beds.map((bed) => [bed.night, bed.running, bed.last_night]));

async function loadBeds() {
  const { beds, total = 0, notify, can_write: canWrite, can_manage: canManage, file = null, revision: latest } =
    await get(`beds?${new URLSearchParams(bedFilter)}`);
  const first = !state.known;
  if (!first && file?.identity !== state.file?.identity) {
    history.replaceState(null, "", location.pathname);
    return location.reload();
  }
  if (file) headers["X-Review"] = file.identity;
  stale.page ||= latest !== revision || nightsOf(beds) !== nightsOf(state.beds);
  [revision, askedAt] = [latest, Date.now()];
  Object.assign(state, { beds, total, notify, canWrite, canManage, file, known: true, offlineSince: null, signedOut: false });
  document.body.classList.toggle("file", Boolean(file));
  document.querySelector("nav a").textContent = total === 1 ? "Bed" : "Beds";
  if (first) route();
  show();
}

// Clears a flag before the fetch, so that a change during the fetch sets it again.
function take(name) {
  const was = stale[name];
  stale[name] = false;
  return was;
}

// A night that cannot be read, such as one with a mistyped review file, is no outage.
async function loadPage() {
  const problem = document.querySelector("#problem");
  try {
    await page.load?.();
    problem.hidden = true;
  } catch (error) {
    if (error.status !== 409) throw error;
    Object.assign(problem, { textContent: sentence(error.message), hidden: false });
  }
}

async function step() {
  if (take("beds") || (state.file && Date.now() - askedAt > FILE_POLL_MS)) await loadBeds();
  if (!state.file) events ??= follow({ url: new URL(".", location), fill: false, onMessage: hear, onState });
  if (document.hidden) return;
  if (take("page")) await loadPage();
  await page.tick?.();
}

function applyTheme() {
  const light = localStorage.getItem("theme") === "light";
  document.documentElement.classList.toggle("light", light);
  document.querySelector("#theme").textContent = light ? "Dark" : "Light";
  page.draw?.();
}

document.querySelector("#theme").onclick = () => {
  localStorage.setItem("theme", localStorage.getItem("theme") === "light" ? "dark" : "light");
  applyTheme();
};
addEventListener("hashchange", route);
addEventListener("written", refresh);
document.addEventListener("visibilitychange", refresh);
addEventListener("sound", () => page.show?.(state));
addEventListener("resize", () => page.draw?.());
addEventListener("keydown", (event) => {
  const busy = event.ctrlKey || event.metaKey || event.altKey || document.querySelector("dialog");
  if (!busy && page.key?.(event.key.toLowerCase())) event.preventDefault();
});
setInterval(() => isHeard || show(), 1000); // an outage gets louder, even while a fetch hangs
applyTheme();
for (;;) {
  const hurried = new Promise((resume) => { hurry = resume; });
  await step().catch((error) => {
    // A reply that refuses, or none, is the daemon's trouble; anything else is this page's.
    if (!(error.status || error.unanswered)) reportError(error);
    goOffline(error);
  });
  await Promise.race([hurried, new Promise((resume) => setTimeout(resume, STEP_MS))]);
}
