// Routing, and staying in step with the daemon. Events only say that something changed; the
// state itself is always fetched, so a reload, a reconnection and an update are the same thing.
//
// A page draws into `main` and may have: `show(state)`, given the beds' present state; `load()`,
// which fetches the rest; `follows(message)`, whether a message outdates that; `hear(message)`;
// `tick()`, called at every step; `draw()`, after a resize or a change of theme; and `key(name)`.
import { get, headers } from "./api.js";
import { link } from "./dom.js";
import { bedPage } from "./pages/bed.js";
import { bedsPage } from "./pages/beds.js";
import { nightPage, nightsPage } from "./pages/nights.js";
import { reviewPage } from "./pages/review.js";
import { trendsPage } from "./pages/trends.js";
import { showBanners } from "./parts/banners.js";
import { sentence } from "./words.js";

const STEP_MS = 400;
const FILE_POLL_MS = 2000;
const SILENCE_MS = 6000; // the daemon sends a status every 2 s
const PAGES = { bed: bedPage, night: nightPage, nights: nightsPage, review: reviewPage, trends: trendsPage };
const main = document.querySelector("main");
const stale = { beds: true, page: true };
// `file` is set where `streamstage review` serves one recording, and there are no beds.
const state = { beds: [], notify: [], canWrite: false, file: null, known: false, offlineSince: null, signedOut: false };
let [page, events, heardAt, hurry, revision, askedAt] = [{}, null, Date.now(), () => {}, null, 0];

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
  if (!Object.hasOwn(PAGES, kind) && state.beds.length === 1) [kind, names] = ["bed", [state.beds[0].bed]];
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

function listen() {
  if (events) Object.assign(events, { onclose: null, onmessage: null }).close();
  heardAt = Date.now();
  // An event stream would hold one of the six connections that a browser allows for all its tabs.
  events = new WebSocket(new URL("api/events", location).href.replace(/^http/, "ws"));
  events.onclose = () => {
    events = null;
    goOffline();
  };
  events.onopen = refresh;
  events.onmessage = ({ data }) => {
    const message = JSON.parse(data);
    heardAt = Date.now();
    page.hear?.(message);
    if (["event", "event.onset", "cue", "stimulus", "phase"].includes(message.kind)) return;
    stale.beds = true;
    stale.page ||= !["status", "stage.interim"].includes(message.kind) && Boolean(page.follows?.(message));
    // A tab in the background has its timers slowed to one a minute, and an alarm cannot wait.
    if (document.hidden || message.kind === "alert") hurry();
  };
}

const nightsOf = (beds) => JSON.stringify(beds.map((bed) => [bed.night, bed.running, bed.last_night]));
const isSilent = () => !state.file && Date.now() - heardAt > SILENCE_MS;

async function loadBeds() {
  const { beds, notify, can_write: canWrite, file = null, revision: latest } = await get("beds");
  const first = !state.known;
  if (!first && file?.identity !== state.file?.identity) {
    history.replaceState(null, "", location.pathname);
    return location.reload();
  }
  if (file) headers["X-Review"] = file.identity;
  stale.page ||= latest !== revision || nightsOf(beds) !== nightsOf(state.beds);
  [revision, askedAt] = [latest, Date.now()];
  Object.assign(state, { beds, notify, canWrite, file, known: true, offlineSince: null, signedOut: false });
  document.body.classList.toggle("file", Boolean(file));
  document.querySelector("nav a").textContent = beds.length === 1 ? "Bed" : "Beds";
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
  if (events && isSilent()) {
    goOffline();
    listen();
  }
  if (take("beds") || (state.file && Date.now() - askedAt > FILE_POLL_MS)) await loadBeds();
  if (!events && !state.file) listen();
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
setInterval(() => isSilent() && goOffline(), 1000); // even while a fetch hangs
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
