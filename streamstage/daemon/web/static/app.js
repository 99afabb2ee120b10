// Routing, and staying in step with the daemon. Events only say that something changed; the
// state itself is always fetched, so a reload, a reconnection and an update are the same thing.
import { get } from "./dom.js";
import { nightPage, nightsPage, overviewPage } from "./pages.js";

const STEP_MS = 400;
const SILENCE_MS = 6000; // the daemon sends a status every 2 s
const main = document.querySelector("main");
const stale = { beds: true, page: true };
let [page, beds, events, heardAt, following] = [null, [], null, 0, null];

function route() {
  const [, kind, encoded = ""] = location.hash.split("/");
  const name = decodeURIComponent(encoded);
  following = kind === "bed" ? name : null;
  if (kind === "bed") page = nightPage(main, { bed: name });
  else if (kind === "night") page = nightPage(main, { id: name });
  else page = kind === "nights" ? nightsPage(main) : overviewPage(main);
  stale.beds = stale.page = true;
  if (beds.length) page.show?.(beds);
}

function goOffline() {
  document.querySelector("#offline").hidden = false;
  beds = beds.map((bed) => ({ ...bed, state: "offline", stage: null, alerts: [], quality: {} }));
  if (beds.length) page.show?.(beds);
  stale.beds = stale.page = true;
}

function listen() {
  events?.close();
  heardAt = Date.now();
  events = new EventSource("api/events");
  events.onerror = goOffline;
  events.onopen = () => { stale.beds = stale.page = true; };
  events.onmessage = ({ data }) => {
    const message = JSON.parse(data);
    const newNight = beds.find((bed) => bed.bed === message.bed)?.night !== message.night;
    heardAt = Date.now();
    stale.beds = true;
    stale.page ||= (message.seq !== null || newNight) && [null, message.bed].includes(following);
  };
}

async function step() {
  if (document.hidden) return;
  if (Date.now() - heardAt > SILENCE_MS) {
    goOffline();
    listen();
  }
  const wanted = { ...stale };
  stale.beds = stale.page = false;
  if (wanted.beds) {
    ({ beds } = await get("beds"));
    document.querySelector("#offline").hidden = true;
    page.show?.(beds);
  }
  if (wanted.page) await page.load?.();
  await page.trace?.();
}

function applyTheme() {
  const light = localStorage.getItem("theme") === "light";
  document.documentElement.classList.toggle("light", light);
  document.querySelector("#theme").textContent = light ? "Dark" : "Light";
  page?.draw?.();
}

document.querySelector("#theme").onclick = () => {
  localStorage.setItem("theme", localStorage.getItem("theme") === "light" ? "dark" : "light");
  applyTheme();
};
addEventListener("hashchange", route);
addEventListener("resize", () => page.draw?.());
setInterval(() => Date.now() - heardAt > SILENCE_MS && goOffline(), 1000); // even while a fetch hangs
applyTheme();
route();
listen();
for (;;) {
  await step().catch(goOffline);
  await new Promise((resume) => setTimeout(resume, STEP_MS));
}
