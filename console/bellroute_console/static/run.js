import { curveKey, frontierChart, gainChart } from "./charts.js";
import { byId, element, fileLinks, redraw, say, swatch, table } from "./dom.js";

const PHASES = {
  idle: ["Ready", "No load is sent until you start a run."],
  preparing: ["Preparing", "Solving the policies, and testing the source."],
  running: ["Running", "Policies take turns, and each gets the very same requests."],
  stopping: ["Stopping", "Waiting for the requests in flight. What was measured is kept."],
  finished: ["Finished", ""],
  failed: ["The run failed", ""],
};
const GAIN = "The wait that pairs save at equal throughput, in mean service times. It is not the plain gap between the two measured waits, which is far noisier.";
const BEFORE = "Entangled routes a workload, then classical routes the same one. The gain builds up in that second turn.";
const WATCHED = "The band is a 95% interval that stays honest however often you look.";
const FINAL = "The bar is the report's 95% interval, which is read once and so is narrower.";

const overRival = (name) => `The band and the theory are over classical. The figure and the bar are over ${name}, the strongest rival.`;

const items = (texts) => texts.map((text) => element("li", {}, text));

function turn({ name, colour, share }, current) {
  const bar = element("span", { class: "bar" }, element("span", { style: { width: `${100 * share}%`, background: colour } }));
  const state = share >= 1 ? "done" : share > 0 || name === current ? `${Math.floor(100 * share)}%` : "";
  return element("li", name === current ? { "aria-current": "step" } : {}, element("span", {}, name), element("small", {}, state), bar);
}

function showProgress(run) {
  const finished = run.phase === "finished";
  const [title, note] = finished && run.turns?.some((each) => each.share < 1) ? ["Stopped early"] : PHASES[run.phase];
  byId("run").dataset.phase = run.phase;
  say(byId("phase"), run.phase === "running" && run.current ? `Running ${run.current}` : title);
  say(byId("run-note"), run.error ?? (finished ? `Kept as ${run.name}, from ${run.command}` : (run.waiting ?? note)));
  redraw(byId("turns"), [run.turns, run.current], () => (run.turns ?? []).map((each) => turn(each, run.current)));
  redraw(byId("files"), finished && run.name, () => (finished ? fileLinks(run.name) : []));
}

function showGain(figures, finished) {
  const { heading = "No run yet", tone = "plain", reason = BEFORE } = figures?.verdict ?? {};
  byId("verdict").className = `verdict ${tone}`;
  say(byId("verdict"), heading);
  say(byId("reason"), reason);
  say(byId("gain-value"), figures?.gain.mean == null ? "" : figures.gain.text);
  say(byId("gain-ends"), figures?.gain.ends ?? "");
  const bar = finished && figures.gain.low != null;
  const invalid = finished && figures.problems.length > 0;
  byId("gain").classList.toggle("invalid", invalid);
  byId("gain-caution").hidden = !invalid;
  const final = bar && figures.rival !== "classical" ? overRival(figures.rival) : FINAL;
  say(byId("gain-note"), [GAIN, figures?.path.length ? WATCHED : "", bar ? final : ""].join(" ").trim());
  gainChart(byId("gain-chart"), figures, finished, finished ? "No interval" : "Nothing to compare yet");
}

function summaryRow({ name, needs, colour, cells }, columns) {
  const cell = (column, { text = "–", below = [] } = {}) =>
    element("td", { "data-label": column }, element("span", {}, text), ...below.map((line) => element("small", {}, line)));
  const heading = element("th", { scope: "row" }, swatch(colour), name, element("small", {}, `needs ${needs}`));
  return element("tr", { "data-policy": name }, heading, ...columns.map((column, place) => cell(column, cells[place])));
}

function showPolicies(figures) {
  const { columns = [], policies = [], curves = [], finding = [], notes = [] } = figures ?? {};
  frontierChart(byId("frontier-chart"), figures);
  redraw(byId("legend"), [curves.length, policies.map((each) => each.name)], () => [
    ...policies.map(({ name, colour }) => element("span", {}, swatch(colour), name)),
    ...curves.map((curve) => element("span", {}, curveKey(curve), `best ${curve.name}`)),
  ]);
  byId("summary").hidden = !policies.length;
  redraw(byId("summary"), policies, () => [table(["policy", ...columns], policies.map((each) => summaryRow(each, columns)))]);
  redraw(byId("remarks"), [finding, notes], () => items([...notes, ...finding]));
}

export function showRun(run) {
  const { figures } = run;
  const finished = run.phase === "finished";
  showProgress(run);
  showGain(figures, finished);
  showPolicies(figures);
  say(byId("fallbacks"), figures?.fallbacks.text ?? "–");
  say(byId("fallbacks-note"), figures?.fallbacks.remark ?? "A router with no usable pair uses the classical rule.");
  const [box, problems] = [byId("problems"), figures?.problems ?? []];
  box.hidden = !problems.length;
  const heading = finished ? "This run is not valid" : "If the run ended now, it would not be valid";
  say(box.querySelector("summary"), `${heading}: ${problems.length} ${problems.length === 1 ? "reason" : "reasons"}`);
  redraw(box.querySelector("ul"), problems, () => items(problems));
}
