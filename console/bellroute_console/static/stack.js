import { chshChart } from "./charts.js";
import { byId, element, redraw, say } from "./dom.js";

const TONES = { up: "good", degraded: "warn", "not ready": "warn", down: "bad" };
const MOST_JOBS_DRAWN = 16;

function detail(name, service) {
  if (service.health === "down") return "no answer";
  if (service.health === "unknown") return "–";
  if (name === "broker") return service.runs ? "supplying pairs" : "no run open";
  if (service.lost.length) return `lost ${service.lost.join(", ")}`;
  return `${service.in_flight} in flight${service.buffered ? `, ${service.buffered} buffered` : ""}`;
}

function showServer(node, { queue_length: queue, warmup_level: level }) {
  say(node.querySelector(".queue"), `${queue ?? "–"}`);
  say(node.querySelector(".warmup"), level == null ? "–" : `${Math.round(100 * level)}%`);
  node.querySelector(".bar span").style.width = `${100 * (level ?? 0)}%`;
  const length = Math.min(queue ?? 0, MOST_JOBS_DRAWN);
  redraw(node.querySelector(".jobs"), length, () => Array.from({ length }, () => element("i")));
}

export function showStack({ services, source }) {
  for (const [name, service] of Object.entries(services)) {
    const node = byId(name);
    const badge = node.querySelector(".health");
    node.dataset.health = service.health;
    badge.className = `badge health ${TONES[service.health] ?? ""}`;
    say(badge, service.health);
    if (name.startsWith("server")) showServer(node, service);
    else say(node.querySelector(".detail"), detail(name, service));
  }
  say(byId("source-kind"), source.kind);
  say(byId("chsh-value"), source.chsh.text);
  say(byId("chsh-ends"), source.chsh.ends);
  say(byId("chsh-note"), source.remark);
  chshChart(byId("chsh-chart"), source);
}
