// Small helpers. Strings only ever become text nodes, so no name can become markup.

export function el(tag, attributes, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat().filter((child) => child || child === 0));
  return node;
}

// Replaces a node's content only if it differs, so that taps and selections survive a refresh.
export function fill(node, ...children) {
  const fresh = el("div", {}, ...children);
  if (fresh.innerHTML !== node.innerHTML) node.replaceChildren(...fresh.childNodes);
}

export async function get(path) {
  const response = await fetch(`api/${path}`, { signal: AbortSignal.timeout(5000) });
  if (!response.ok) throw Object.assign(new Error(await response.text()), { status: response.status });
  return response.json();
}

export function duration(minutes) {
  if (minutes === null) return "none";
  if (minutes < 1 && minutes > 0) return `${Math.round(minutes * 60)} s`;
  return minutes < 60 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${Math.floor(minutes % 60)} min`;
}

export function clock(milliseconds) {
  return new Date(milliseconds).toLocaleTimeString([], { hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
}

export function date(iso) {
  return `${new Date(iso).toLocaleDateString([], { dateStyle: "medium" })}, ${clock(iso)}`;
}
