import { byId, post, say } from "./dom.js";
import { adopt, check, complain, values } from "./form.js";
import { showPast } from "./past.js";
import { showRun } from "./run.js";
import { showStack } from "./stack.js";

let state = null;
let events = null;

const busy = () => ["preparing", "running", "stopping"].includes(state?.run.phase);

function trouble(text) {
  byId("trouble").hidden = !text;
  say(byId("trouble"), text ?? "");
}

function show(next) {
  // The page was made before the stack was found.
  if (next.fleet !== byId("stack").dataset.fleet) return location.reload();
  const [before, { run }] = [state?.run, next];
  state = next;
  trouble(next.problem && `Waiting for the stack: ${next.problem}`);
  document.body.classList.remove("stale");
  // Not `disabled`, which would take the focus from whoever has just pressed the button.
  byId("start").setAttribute("aria-disabled", busy());
  byId("stop").setAttribute("aria-disabled", !busy());
  showStack(next);
  showRun(run);
  if (!before && busy()) adopt(run.form);
  if (before && !busy() && (before.phase !== run.phase || before.name !== run.name)) {
    if (run.option) complain(run);
    showPast();
  }
}

function lost() {
  trouble("The console does not answer. These figures are old; trying again.");
  document.body.classList.add("stale");
}

async function ask(path, body) {
  const answer = await post(path, body).catch(lost);
  if (answer?.error) complain(answer);
  else if (answer) show(answer);
}

/** A hidden tab lets go, so that the console stops working out figures for nobody. */
function listen() {
  events?.close();
  if (document.hidden) return;
  events = new EventSource("/api/events");
  events.onmessage = (event) => show(JSON.parse(event.data));
  events.onerror = lost;
}

byId("form").addEventListener("submit", async (event) => {
  event.preventDefault();
  if (busy()) return;
  const answer = await check();
  if (answer.error) complain(answer)?.focus();
  else {
    await ask("/api/start", values());
    // On a phone the run is below the whole form.
    if (busy()) byId("run").scrollIntoView({ block: "nearest" });
  }
});
byId("stop").addEventListener("click", () => busy() && ask("/api/stop"));
document.addEventListener("visibilitychange", listen);
addEventListener("pageshow", listen);
addEventListener("pagehide", () => events?.close());
function refit() {
  if (!state) return;
  showStack(state);
  showRun(state.run);
}
addEventListener("resize", refit);
// This chart takes whatever height the text around it leaves.
new ResizeObserver(() => requestAnimationFrame(refit)).observe(byId("gain-chart"));
check();
showPast();
