// Polls the node and fills the page. Whatever comes from the node is set as text, never as markup.

import { alarmRow, pastRow } from "./alarms.js";
import { drawBars } from "./bars.js";
import { Trends } from "./trends.js";
import { clock, element, format, priority, rebuild, rebuildRows, setPumpUnit, show } from "./values.js";

const POLL_MS = 500;
const STALE_MS = 3000;
const ALARMED_SHOWN = 8; // units
const $ = (selector) => document.querySelector(selector);
const $$ = (selector) => [...document.querySelectorAll(selector)];

const trends = new Trends($("#chart"));
let latest = null; // the node's last answer
let shownAt = Date.now();
let answeredAt = Date.now();
let trendDue = 0;
let pastDue = 0;
const unitName = () => location.hash.slice(1);
const unitPath = (name = unitName()) => `api/units/${encodeURIComponent(name)}`;

async function ask(path, body, timeoutMs = 15000) {
  const sending = body && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(path, { ...sending, signal: AbortSignal.timeout(timeoutMs) });
  if (!response.ok) throw Object.assign(new Error(await response.text()), { status: response.status });
  return response.json();
}

async function poll() {
  const name = unitName();
  let answer = null;
  try {
    answer = await ask(name ? unitPath() : "api/units", null, STALE_MS);
  } catch (error) {
    if (error.status === 404) location.replace("#");
    if (error.status !== 401) return;
  }
  if (name !== unitName()) return;
  latest = answer;
  answeredAt = Date.now();
  if (!latest) render("login");
  else if (!name && latest.unit_count === 1) location.replace(`#${latest.units[0].name}`);
  else render(name ? "unit" : "overview");
}

function render(view) {
  document.body.dataset.view = view;
  $("#title").textContent = document.title = view === "unit" ? unitName() : "vrb-node";
  $("#clock").textContent = latest ? clock(latest.time) : "";
  $("#user").textContent = latest ? (latest.user ?? "No login required") : "";
  $("#logout").hidden = !latest?.user;
  $("#back").hidden = view !== "unit" || latest.unit_count === 1;
  renderAlarmed((latest?.alarmed ?? []).filter((alarm) => alarm.unit !== unitName()));
  if (view === "overview") renderOverview(latest.units);
  if (view === "unit") renderUnit(latest.units[0]);

  // Last, so that a view that could not be drawn goes stale like one that got no answer.
  shownAt = Date.now();
  document.body.classList.remove("offline");
  const silent = view === "unit" && latest.units[0].values.PumpVoltage[1] === "BadNoCommunication";
  warn(silent ? "No live data from this battery." : "");
}

function badged(alarm, tag, text, properties) {
  const label = element(tag, ` ${text}`, properties);
  label.prepend(priority(alarm));
  return label;
}

// So that no alarm hides below the fold, or behind the unit that is being looked at.
function renderAlarmed(alarms) {
  const shown = alarms.slice(0, ALARMED_SHOWN), more = alarms.length - shown.length;
  rebuild($("#alarmed"), [shown, more], () => [
    ...shown.map((alarm) => badged(alarm, "a", alarm.unit, { href: `#${alarm.unit}`, title: alarm.message })),
    ...(more ? [element("a", `and ${more} more`, { href: "#" })] : []),
  ]);
}

function renderOverview(units) {
  const body = $("#overview tbody");
  rebuild(body, units.map((unit) => unit.name), () => units.map((unit) => {
    const row = element("tr");
    row.insertCell().append(element("a", unit.name, { href: `#${unit.name}` }));
    for (const name of Object.keys(unit.values)) row.insertCell().dataset.value = name;
    row.insertCell();
    return row;
  }));
  units.forEach((unit, i) => {
    showValues(body.rows[i], unit.values);
    body.rows[i].lastChild.replaceChildren(unit.shadow ? "Shadow: not in control" : "", ...unit.alarms.map((alarm) => badged(alarm, "div", alarm.name)));
  });
}

function showValues(parent, values) {
  for (const cell of parent.querySelectorAll("[data-value]")) {
    show(cell, cell.dataset.value, values[cell.dataset.value], latest?.names ?? {});
  }
}

function renderMimic(values) {
  const soc = values.StateOfCharge?.[0] ?? 0;
  for (const level of $$(".level")) {
    level.setAttribute("y", 200 - soc);
    level.setAttribute("height", soc);
  }
  const volts = values.PumpInForce?.[0] ?? null;
  const running = values.PumpStalledAlarm?.[0] ? "stalled" : volts ? "running" : "stopped";
  $("#mimic").dataset.pumps = volts === null ? "unknown" : running;
}

function renderUnit(unit) {
  setPumpUnit(unit.pump_unit);
  for (const name of ["StackVoltage", "Temperature", "OutletOcv"]) {
    const absent = unit.values[name][1] === "BadSensorFailure" && !unit.values[`${name}FailedAlarm`][0];
    $(`[data-value=${name}]`).dataset.fitted = !absent;
  }
  for (const part of [$("header"), $("#unit")]) showValues(part, unit.values);
  $("#sentence").textContent = unit.sentence;
  $("#shadow").hidden = !unit.shadow;
  $("#wake").hidden = latest.names.State[unit.values.State[0]] !== "Standby";
  Object.assign($("#reset"), { hidden: !unit.values.AlarmActive[0], disabled: !latest.may_operate });
  drawBars($("#now"), unit);
  renderMimic(unit.values);
  $("#controls").classList.toggle("estimated", Boolean(unit.values.StackEnergyEstimated[0]));
  $("fieldset").disabled = !latest.may_operate;

  const [mode] = unit.values.Mode;
  rebuild($("#modes"), mode, () => latest.names.Mode.map((label, value) =>
    element("button", label, { ariaPressed: String(value === mode), onclick: () => change("Mode", "the mode", value) })));
  for (const form of $$("[data-writes]")) {
    const [low, high] = unit.ranges[form.dataset.writes];
    form.querySelector("input").placeholder = `${Math.ceil(100 * low) / 100} to ${Math.floor(100 * high) / 100}`;
  }
  const acknowledge = ({ name, id }) => send(`${unitPath()}/acknowledge`, { name, id });
  rebuildRows($("#alarms ul"), unit.alarms.map((alarm) => [alarm, latest.may_operate]), ([alarm, may]) =>
    alarmRow(alarm, may ? acknowledge : null));
  if ($("#past").open && Date.now() > pastDue) loadPast(unit.name);

  const span = Number($("#span").value);
  $("#download").href = `${unitPath()}/trend.csv?seconds=${span}`;
  trends.draw(unit, latest.time, span);
  if (Date.now() > trendDue) loadTrend(unit.name, span);
}

async function loadTrend(name, span) {
  const watching = trendDue && Date.now() - trendDue < STALE_MS ? "&watching" : "";
  trendDue = Date.now() + 1000 * Math.max(2, span / 120);
  const history = await ask(`${unitPath(name)}/trend?seconds=${span}${watching}`).catch(() => null);
  if (history && name === unitName() && span === Number($("#span").value)) trends.setHistory(history);
}

async function loadPast(name) {
  pastDue = Date.now() + 2000;
  const events = await ask(`${unitPath(name)}/events`).catch(() => null);
  if (name !== unitName()) return;
  rebuild($("#past ol"), events, () => events?.map(pastRow) ?? [element("li", "The history cannot be read.")]);
}

function warn(text) {
  Object.assign($("#banner"), { textContent: text, hidden: !text });
}

// On its own timer, so that a request that hangs cannot leave old values standing.
function checkFreshness() {
  if (Date.now() - shownAt < STALE_MS) return;
  document.body.classList.add("offline");
  const answers = answeredAt > shownAt && Date.now() - answeredAt < STALE_MS;
  const cause = answers ? "The node answers, but this page has failed to draw; reload it" : `No connection to the node since ${clock(answeredAt / 1000)}`;
  warn(`${cause}. Nothing here is live.`);
  for (const cell of $$("[data-fitted]")) delete cell.dataset.fitted;
  showValues(document.body, {});
  $("#sentence").textContent = "";
  drawBars($("#now"), null);
  renderMimic({});
  $("fieldset").disabled = $("#reset").disabled = true;
  $("#confirm").close("no");
  rebuild($("#modes"), null, () => []);
}

function change(name, label, value) {
  const [unit] = latest.units, dialog = $("#confirm");
  const [from, to] = [unit.values[name][0], value].map((each) => format(name, each, latest.names));
  dialog.querySelector("p").textContent = `Change ${label} of ${unit.name} from ${from} to ${to}?${unit.shadow ? " In shadow mode, the pump will not follow." : ""}`;
  dialog.returnValue = "no";
  dialog.onclose = () => dialog.returnValue === "yes" && send(`${unitPath(unit.name)}/write`, { name, value });
  dialog.showModal();
}

async function send(path, body) {
  $("#refusal").textContent = "";
  try {
    await ask(path, body);
  } catch (error) {
    $("#refusal").textContent = error.status ? error.message : "No answer; check whether it took effect.";
  }
}

for (const form of $$("[data-writes]")) {
  form.onsubmit = (event) => {
    event.preventDefault();
    const input = form.querySelector("input"), value = Number(input.value.replace(",", "."));
    const [low, high] = latest.units[0].ranges[form.dataset.writes];
    if (!(value >= low * (1 - 1e-6) && value <= high * (1 + 1e-6))) {
      $("#refusal").textContent = `Enter a number from ${input.placeholder}.`;
      return;
    }
    input.value = $("#refusal").textContent = "";
    input.blur(); // after a dialog, Chromium would give it back the focus but no caret
    change(form.dataset.writes, form.dataset.label, value);
  };
}

for (const button of $$("[data-presses]")) {
  button.onclick = () => send(`${unitPath()}/write`, { name: button.dataset.presses, value: true });
}

$("#login").onsubmit = async (event) => {
  event.preventDefault();
  const { user, password } = event.target.elements;
  try {
    await ask("api/login", { name: user.value, password: password.value });
    $("#login-error").textContent = "";
  } catch (error) {
    $("#login-error").textContent = error.message;
  }
  password.value = "";
};
$("#logout").onclick = () => ask("api/logout", {});
$("#span").onchange = () => (trendDue = 0);
window.onhashchange = () => {
  document.body.dataset.view = "none";
  $("#refusal").textContent = "";
  trends.clear();
  rebuild($("#past ol"), undefined, () => []);
  trendDue = pastDue = 0;
};

setInterval(checkFreshness, 250);
document.addEventListener("visibilitychange", checkFreshness);
for (;;) {
  await poll().catch(reportError);
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
}
