// Every string reaches the page as a text node, so that nothing from a run can become markup.

export const byId = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    // The content security policy allows styles by property alone.
    if (name === "style") Object.assign(node.style, value);
    else node.setAttribute(name, value);
  }
  node.append(...children.filter((child) => child != null));
  return node;
}

export const element = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const shape = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Unchanged text is left alone: it keeps a selection, and a screen reader does not repeat it. */
export function say(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

const drawn = new WeakMap();

/** Rebuild a node's children only if the data has changed, which also keeps the focus in it. */
export function redraw(node, data, build) {
  const key = JSON.stringify(data ?? null);
  if (drawn.get(node) === key) return;
  drawn.set(node, key);
  node.replaceChildren(...build());
}

export const swatch = (colour) => element("span", { class: "swatch", style: { background: colour } });

export function table(headings, rows) {
  const head = element("tr", {}, ...headings.map((text) => element("th", { scope: "col" }, text)));
  return element("table", {}, element("thead", {}, head), element("tbody", {}, ...rows));
}

const FILES = { "report.html": "Full report", "requests.csv": "Raw records", "report.json": "JSON" };

export function fileLinks(name, files = Object.keys(FILES)) {
  return Object.entries(FILES)
    .filter(([file]) => files.includes(file))
    .map(([file, label]) => element("a", { href: `/runs/${encodeURIComponent(name)}/${file}` }, label));
}

/** If the stack has a route token, the user is asked for it, and the tab keeps it. */
export async function post(path, body = {}, token = sessionStorage.getItem("token") ?? "") {
  const headers = { "Content-Type": "application/json", Authorization: `Bearer ${token}` };
  const reply = await fetch(path, { method: "POST", headers, body: JSON.stringify(body) });
  if (reply.ok) sessionStorage.setItem("token", token);
  const given = reply.status === 401 && prompt("Enter the stack's route token.")?.trim();
  return given ? post(path, body, given) : reply.json();
}
