import { byId, element, fileLinks, redraw, say, table } from "./dom.js";

const chosen = new Set();
let runs = [];

function compare() {
  const picked = runs.filter((run) => run.facts && chosen.has(run.name));
  const columns = picked.map((run) => new Map([["verdict", run.verdict], ...Object.entries(run.facts)]));
  const rows = [...new Set(columns.flatMap((column) => [...column.keys()]))].map((fact) => {
    const texts = columns.map((column) => column.get(fact) ?? "–");
    const cells = texts.map((text) => element("td", {}, text));
    return element("tr", { class: new Set(texts).size > 1 ? "differs" : "" }, element("th", { scope: "row" }, fact), ...cells);
  });
  byId("comparison").hidden = !picked.length;
  byId("comparison").replaceChildren(table(["run", ...picked.map((run) => run.name)], rows));
}

function entry(run) {
  const box = element("input", { type: "checkbox" });
  Object.assign(box, { checked: chosen.has(run.name), disabled: !run.facts });
  box.addEventListener("change", () => {
    if (box.checked) chosen.add(run.name);
    else chosen.delete(run.name);
    compare();
  });
  const when = new Date(run.unix_s * 1000).toLocaleString();
  const name = element("span", {}, element("b", {}, run.name), " ", element("span", { class: `badge ${run.tone}` }, run.verdict), element("small", {}, `${when} · ${run.setting}`));
  return element("li", {}, element("label", { class: "tick" }, box, name), element("p", { class: "links" }, ...fileLinks(run.name, run.files)));
}

export async function showPast() {
  const listing = await fetch("/api/runs").then((reply) => reply.json()).catch(() => null);
  if (!listing) return;
  runs = listing.runs;
  const cut = listing.total > runs.length ? ` These are the newest ${runs.length} of ${listing.total}.` : "";
  say(byId("past-note"), runs.length ? `Tick runs to compare them.${cut}` : "None yet. Every run is kept, even a stopped one.");
  redraw(byId("past"), runs, () => runs.map(entry));
  compare();
}

byId("refresh").addEventListener("click", showPast);
