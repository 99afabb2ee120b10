// Every bed at a glance. Of very many, the daemon sends those that need someone first.
import { bedFilter, path, write } from "../api.js";
import { ask, button, el, field, fill, link, quiet, toast } from "../dom.js";
import { alertLine, electrodes, explanation, heading, stageNow } from "../parts/status.js";

function showToken({ name, token }) {
  const copy = (value) => el("input", { value, readonly: true, onfocus: ({ target }) => target.select() });
  ask({
    title: `The token of ${name}`,
    body: [
      el("p", {}, "It opens this bed and its nights, and nothing else. It is shown only this once."),
      field("Token", copy(token)), field("This person's page", copy(new URL(`./?token=${token}`, location).href)),
    ],
    verb: "I have saved it",
    submit() {},
  });
}

function askNewBed() {
  const name = el("input", { name: "name", required: true, maxlength: 80, autocomplete: "off" });
  ask({
    title: "Add a bed",
    body: [quiet("A phone or a web page can push samples to it."), field("Name", name)],
    verb: "Add",
    submit: async () => showToken(JSON.parse(await write("POST", "beds", { name: name.value.trim() }))),
  });
}

// For a bed that was made at run time.
export function ownerButtons(name) {
  const replace = () => ask({
    title: "Replace this bed's token?",
    body: el("p", {}, "The old one stops working at once, also for a device that is sending."),
    verb: "Replace",
    submit: async () => showToken(JSON.parse(await write("POST", path`beds/${name}/token`))),
  });
  const remove = () => ask({
    title: `Remove ${name}?`,
    body: el("p", {}, "A running night ends, and its token stops working. Its nights stay under Past nights."),
    verb: "Remove",
    danger: true,
    async submit() {
      await write("DELETE", path`beds/${name}`);
      toast("The bed is removed.");
      location.hash = link("beds");
    },
  });
  return [button("New token", replace), " ", button("Remove bed", remove, { class: "danger" })];
}

export function bedsPage(main) {
  const [tiles, tally, add] = [el("div", { class: "tiles" }), quiet(), button("Add a bed", askNewBed, { hidden: true })];
  const search = el("input", { type: "search", placeholder: "Find a bed", "aria-label": "Find a bed", hidden: true });
  search.oninput = () => {
    bedFilter.search = search.value;
    dispatchEvent(new Event("written"));
  };
  main.replaceChildren(el("div", { class: "head wrap roster" }, search, tally, add), tiles);
  return {
    show({ beds: known, total, canWrite, canManage }) {
      const beds = known.filter((bed) => bed.bed.toLowerCase().includes(search.value.toLowerCase()));
      [add.hidden, search.hidden] = [!canManage, total < 10];
      fill(tally, !total ? "There is no bed yet." : beds.length < total && `${beds.length} of ${total} beds. Any that need someone come first.`);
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
