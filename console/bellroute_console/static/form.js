// The server alone knows what is valid. The form asks it, and puts each answer beside its field.

import { byId, post, say } from "./dom.js";

const form = byId("form");
const CHECK_AFTER_MS = 300;
let timer;
let latest = 0;

export function values() {
  const data = new FormData(form);
  return { ...Object.fromEntries(data), policies: data.getAll("policies").join(",") };
}

/** Show a preset, or the settings of a run that this page did not start. */
export function adopt(given) {
  for (const control of form.querySelectorAll("[name]")) {
    const value = given[control.name];
    if (control.type === "checkbox") control.checked = value.split(",").includes(control.value);
    else control.value = value;
  }
  check();
}

/** Put an error beside its field, or clear them all. Returns the control at fault. */
export function complain({ error, option } = {}) {
  const place = error ? (byId(`${option}-error`) ?? byId("form-error")) : null;
  for (const node of form.querySelectorAll(".error")) say(node, node === place ? error : "");
  for (const node of form.querySelectorAll("[aria-invalid]")) node.removeAttribute("aria-invalid");
  const control = place && [...form.elements].find((each) => each.name && each.name === option);
  control?.setAttribute("aria-invalid", "true");
  if (control) control.closest("details").open = true;
  return control;
}

const duration = (seconds) =>
  seconds < 150 ? `${Math.ceil(seconds)} s` : `${Math.round(seconds / 60).toLocaleString("en")} min`;

/** Ask about the form as it stands. Returns the server's answer. */
export async function check() {
  clearTimeout(timer);
  const mine = ++latest;
  byId("fidelity").placeholder = byId("link").selectedOptions[0].dataset.fidelity;
  const answer = await post("/api/check", values()).catch(() => ({ error: "The console does not answer." }));
  if (mine === latest) {
    complain(answer);
    say(byId("command"), answer.command ?? "");
    const { error, turn_s, turns } = answer;
    say(byId("duration"), error ? "Not ready to start." : `About ${duration(turn_s)} a policy, ${duration(turn_s * turns)} in all.`);
  }
  return answer;
}

form.addEventListener("input", () => {
  clearTimeout(timer);
  timer = setTimeout(check, CHECK_AFTER_MS);
});

for (const button of form.querySelectorAll("[data-preset]")) {
  button.addEventListener("click", () => adopt(JSON.parse(button.dataset.preset)));
}

for (const box of form.querySelectorAll("[data-colour]")) box.style.accentColor = box.dataset.colour;
// On a phone the form comes first, and would push everything that moves off the screen.
if (matchMedia("(max-width: 52rem)").matches) {
  for (const group of form.querySelectorAll("details")) group.open = false;
}
