// Plain SVG. A plotting library would take more of the machine at each redraw than a run can spare.

import { redraw, shape } from "./dom.js";

const MARGIN = { left: 48, right: 14, top: 10, bottom: 38 };
// Room for labels, to the right of the last pair.
const GUTTER = 52;
const DASHES = { classical: "6 4", oracle: "2 4" };

const scale = ([low, high], from, to) => (value) => from + ((value - low) / (high - low)) * (to - from);
const label = (x, y, text, more = {}) => shape("text", { x, y, "text-anchor": "middle", ...more }, text);
const line = (x1, y1, x2, y2, more = {}) => shape("line", { x1, y1, x2, y2, ...more });
const tickText = (value) => value.toLocaleString("en", { maximumFractionDigits: 6 }).replace("-", "−");
const widthOf = (node) => Math.max(node.clientWidth, 200);

function span(values, room) {
  const known = values.filter(Number.isFinite);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const pad = (high - low) * room || 0.05;
  return [low - pad, high + pad];
}

function ticks([low, high], most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = [1, 2, 5, 10].map((n) => n * power).find((each) => (high - low) / each <= most);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step);
}

/** Axes that fill a node. `marks` gets both scales, and what it draws is cut to the axes. */
function plot(node, [xs, xTitle], [ys, yTitle], marks) {
  const [width, height] = [widthOf(node), node.clientHeight];
  const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
  const [x, y] = [scale(xs, MARGIN.left, right), scale(ys, bottom, MARGIN.top)];
  const area = { x: MARGIN.left, y: MARGIN.top, width: right - MARGIN.left, height: bottom - MARGIN.top };
  return shape(
    "svg",
    { width, height },
    ...ticks(ys, 6).flatMap((value) => [
      line(MARGIN.left, y(value), right, y(value), { class: "rule" }),
      label(MARGIN.left - 6, y(value) + 4, tickText(value), { "text-anchor": "end" }),
    ]),
    ...ticks(xs, Math.max(width / 75, 3)).map((value) => label(x(value), bottom + 16, tickText(value))),
    line(MARGIN.left, bottom, right, bottom, { class: "axis" }),
    label((MARGIN.left + right) / 2, height - 4, xTitle),
    label(-bottom / 2, 10, yTitle, { transform: "rotate(-90)" }),
    shape("svg", { ...area, viewBox: Object.values(area).join(" ") }, ...marks(x, y, area)),
  );
}

const points = (pairs, x, y) => pairs.map(([across, up]) => `${x(across)},${y(up)}`).join(" ");
const waiting = (area, text) =>
  label(area.x + area.width / 2, area.y + area.height * 0.2, text, { class: "waiting" });

export function gainChart(node, figures, finished, emptyText) {
  const { path = [], predicted = null, pairs = 5000, gain = {} } = figures ?? {};
  const last = finished && gain.low != null ? gain : null;
  redraw(node, [path, predicted, pairs, last, emptyText, widthOf(node), node.clientHeight], () => {
    // The first, widest intervals are cut off, or they would flatten all the rest.
    const shown = [...path.slice(Math.floor(path.length / 6)), ...(last ? [last] : [])];
    const room = predicted > 0 ? predicted : 0.1;
    const ys = span([-room, 2 * room, predicted, ...shown.flatMap((each) => [each.low, each.high])], 0.08);
    const of = (key) => path.map((each) => [each.pairs, each[key]]);
    const marks = (x, y, area) => {
      const [left, right] = [area.x, area.x + area.width];
      const at = x(path.at(-1)?.pairs ?? pairs);
      const rule = (value, text, kind) => [
        line(left, y(value), right, y(value), { class: kind }),
        label(right, y(value) + (kind === "zero" ? 14 : -6), text, { "text-anchor": "end", class: "tag" }),
      ];
      return [
        shape("polygon", { class: "band", points: points([...of("high"), ...of("low").reverse()], x, y) }),
        shape("polyline", { class: "path", points: points(of("mean"), x, y) }),
        ...rule(0, "no gain", "zero"),
        ...(predicted ? rule(predicted, "theory", "theory") : []),
        last && line(at, y(last.low), at, y(last.high), { class: "final" }),
        last || path.length ? shape("circle", { class: "tip", cx: at, cy: y((last ?? path.at(-1)).mean), r: 4 }) : waiting(area, emptyText),
      ];
    };
    const inner = widthOf(node) - MARGIN.left - MARGIN.right;
    return [plot(node, [[0, (pairs * inner) / (inner - GUTTER)], "Pairs compared"], [ys, "Wait saved"], marks)];
  });
}

function policyMarks({ name, colour, wait, throughput, theory }, x, y) {
  const marks = theory ? [shape("circle", { cx: x(theory[0]), cy: y(theory[1]), r: 6, class: "hollow" })] : [];
  if (wait.mean != null && throughput.mean != null) {
    const [cx, cy] = [x(throughput.mean), y(wait.mean)];
    if (wait.low != null) marks.push(line(cx, y(wait.low), cx, y(wait.high), { class: "whisker" }));
    if (throughput.low != null) marks.push(line(x(throughput.low), cy, x(throughput.high), cy, { class: "whisker" }));
    marks.push(shape("circle", { cx, cy, r: 5.5, class: "filled" }));
  }
  return shape("g", { style: { color: colour } }, shape("title", {}, name), ...marks);
}

export function frontierChart(node, figures) {
  const { curves = [], policies = [] } = figures ?? {};
  redraw(node, [curves, policies, widthOf(node)], () => {
    const known = [
      ...curves.flatMap((curve) => curve.points),
      ...policies.flatMap((each) => [each.theory ?? [], [each.throughput.mean, each.wait.mean]]),
    ].filter((point) => point[0] != null && point[1] != null);
    const extent = known.length ? known : [[0.4, 4], [0.55, 6]];
    const [xs, ys] = [0, 1].map((axis) => span(extent.map((point) => point[axis]), 0.12));
    const marks = (x, y, area) => [
      ...curves.map(({ name, colour, points: along }) =>
        shape("polyline", { class: "curve", stroke: colour, "stroke-dasharray": DASHES[name] ?? "none", points: points(along, x, y) }),
      ),
      ...policies.map((policy) => policyMarks(policy, x, y)),
      known.length ? null : waiting(area, "Each policy appears here in its turn"),
    ];
    return [plot(node, [xs, "Baseline throughput"], [ys, "Mean wait"], marks)];
  });
}

export function curveKey({ name, colour }) {
  const stroke = { class: "curve", stroke: colour, "stroke-dasharray": DASHES[name] ?? "none" };
  return shape("svg", { width: 24, height: 10, "aria-hidden": true }, line(0, 5, 20, 5, stroke));
}

export function chshChart(node, { chsh, limits: [classical, quantum] }) {
  redraw(node, [chsh, widthOf(node)], () => {
    const width = widthOf(node);
    const x = scale([Math.min(1, chsh.low ?? 1), Math.max(3.1, chsh.high ?? 0)], 6, width - 6);
    const band = (from, to, kind) => shape("rect", { x: from, y: 7, width: to - from, height: 10, class: kind });
    const marks = [
      band(0, width, "track"),
      band(x(classical), x(quantum), "band"),
      line(x(classical), 2, x(classical), 22, { class: "zero" }),
      line(x(quantum), 2, x(quantum), 22, { class: "axis" }),
      label(x(classical) + 12, 36, "classical limit 2", { "text-anchor": "end" }),
      label(width, 36, "quantum limit 2√2", { "text-anchor": "end" }),
    ];
    if (chsh.low != null) marks.push(line(x(chsh.low), 12, x(chsh.high), 12, { class: "final" }));
    if (chsh.mean != null) marks.push(shape("circle", { class: "tip", cx: x(chsh.mean), cy: 12, r: 5.5 }));
    return [shape("svg", { width, height: node.clientHeight }, ...marks)];
  });
}
