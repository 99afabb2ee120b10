// Small helpers. Strings only ever become text nodes, so no name can become markup.

// An attribute that is false or null is left out, `onclick` and its kin are handlers, and
// `style` is an object, since the page's policy refuses style attributes.
export function el(tag, attributes, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node[name] = value;
    else if (name === "style") Object.assign(node.style, value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...children.flat(Infinity).filter((child) => typeof child === "string" || child instanceof Node));
  return node;
}

// Replaces only the children that differ, so that taps and selections survive a refresh.
// A child that stays keeps its handlers: whatever they depend on must show in its markup.
export function fill(node, ...children) {
  const fresh = [...el("div", {}, ...children).childNodes];
  while (node.childNodes.length > fresh.length) node.lastChild.remove();
  fresh.forEach((child, at) => {
    const old = node.childNodes[at];
    if (!old) node.append(child);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  });
}

export const card = (title, ...children) => el("section", { class: "card" }, title && el("h2", {}, title), ...children);
export const button = (label, onclick, more = {}) => el("button", { type: "button", onclick, ...more }, label);
export const canvas = (kind, label = kind) => el("canvas", { class: kind, role: "img", "aria-label": label });
export const quiet = (...children) => el("p", { class: "quiet" }, ...children);
export const field = (label, control) => el("label", {}, el("span", {}, label), control);
// A figure and its unit, which never part at the end of a line.
export const figure = (text) => el("span", { class: "figure" }, String(text));
export const link = (...parts) => `#/${parts.map(encodeURIComponent).join("/")}`;

export function table(rows) {
  return el("table", {}, rows.map(([name, ...cells]) =>
    el("tr", {}, el("th", { scope: "row" }, name), cells.map((cell) => el("td", {}, figure(cell))))));
}

// A sleepy thumb taps twice, and by then another button may lie under it.
const SECOND_TAP = { ms: 1000, px: 30 };
let [lastTap, guarded] = [null, null];
addEventListener("click", (event) => {
  const near = guarded && Math.hypot(event.clientX - guarded.clientX, event.clientY - guarded.clientY) < SECOND_TAP.px;
  if (!(near && event.detail && event.timeStamp - guarded.timeStamp < SECOND_TAP.ms)) {
    [lastTap, guarded] = [event, null];
    return;
  }
  event.preventDefault();
  event.stopPropagation();
}, true);
const ignoreSecondTap = () => { guarded = lastTap; };

// A question with a form. It stays open, with what was typed, until `submit` succeeds.
export function ask({ title, body, verb, danger = false, submit }) {
  const problem = el("p", { class: "bad", role: "alert" });
  const confirm = el("button", { class: danger ? "danger" : "primary" }, verb);
  async function onsubmit(event) {
    event.preventDefault();
    ignoreSecondTap();
    confirm.disabled = true;
    try {
      await submit();
      dialog.close();
    } catch (error) {
      problem.textContent = error.message;
    }
    confirm.disabled = false;
  }
  const dialog = el("dialog", { onclose: () => dialog.remove() }, el("form", { onsubmit },
    el("h1", {}, title), body, problem, el("div", { class: "buttons" }, button("Cancel", () => dialog.close()), confirm)));
  document.body.append(dialog);
  dialog.showModal();
}

const TOAST_MS = { done: 3000, failed: 10000 };
let toastTimer;

export function toast(text, outcome = "done") {
  const node = document.querySelector("#toast");
  Object.assign(node, { textContent: text, className: outcome, hidden: false });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => { node.hidden = true; }, TOAST_MS[outcome]);
}

// A button's handler that says how its request ended.
export function telling(done, request) {
  return (event) => {
    event.preventDefault(); // the button may lie within a link
    ignoreSecondTap();
    return request().then(() => toast(done), (error) => toast(error.message, "failed"));
  };
}
