// Asks the lab for its state, shows it, and sends orders. Names are only ever set as text.

import { drawRoad } from "./road.js";

const ROAD_MS = 300, PLOTS_MS = 1000;
const ROUTES = { signature: "signature", hint: "hint", mac: "MAC" };
const byId = (id) => document.getElementById(id);
const form = byId("attack");
let chosen = null, zoomed = false, started = false;

async function ask(path, options) {
  const answer = await (await fetch(path, options)).json();
  if (answer.error) throw new RangeError(answer.error);
  return answer;
}

async function order(path, terms) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" } };
  let refusal = "";
  await ask(path, { ...options, body: JSON.stringify(terms) }).catch((error) => (refusal = error.message));
  Object.assign(byId("refusal"), { textContent: refusal, hidden: !refusal });
}

// Keeps each child that stays, so that a click or an open list outlasts the next update.
function keep(parent, items, keyOf, make, update) {
  const old = new Map([...parent.children].map((child) => [child.dataset.key, child]));
  const wanted = new Set(items.map((item) => String(keyOf(item))));
  for (const [key, child] of old) if (!wanted.has(key)) child.remove();
  items.forEach((item, place) => {
    const child = old.get(String(keyOf(item))) ?? make(item);
    child.dataset.key = keyOf(item);
    if (parent.children[place] !== child) parent.insertBefore(child, parent.children[place] ?? null);
    update?.(child, item);
  });
}

function showHeader(state) {
  const { phase } = state;
  const way = state.way === "simulated" ? "simulated" : `as ${state.way}`;
  byId("summary").textContent = `${state.scenario}, ${way}: ${Math.floor(state.elapsed_s)} of ${state.seconds} s`;
  const attack = phase.attackers ? `${phase.attackers} × ${phase.rate}/s ${phase.attack}` : "no attack";
  Object.assign(byId("sign"), { textContent: `${phase.name}: ${attack}`, className: phase.attackers ? "attacked" : "calm" });
  byId("slow").hidden = !state.too_slow;
  byId("start").textContent = phase.attackers ? "Change attack" : "Start attack";
  byId("stop").disabled = !phase.attackers;
  keep(form.attack, state.attacks, (name) => name, (name) => new Option(name));
}

function showCars(state) {
  const members = state.cars.filter((car) => car.color).sort((a, b) => a.name.localeCompare(b.name));
  if (!state.cars.some((car) => car.number === chosen)) chosen = members[0].number;
  const cars = [...members, ...state.cars.filter((car) => !car.color)];
  keep(byId("car"), cars, (car) => car.number, (car) => new Option(car.name, car.number));
  if (Number(byId("car").value) !== chosen) byId("car").value = chosen;
}

function described(known) {
  if (!known) return "unknown";
  const route = known.forecast ? "forecast" : ROUTES[known.by];
  const mark = !known.trusted ? "liar, " : known.doubt ? `doubted ${known.doubt}, ` : known.urgent ? "urgent, " : "";
  return `${mark}${known.age_s.toFixed(1)} s, by ${route}`;
}

function newRow(other) {
  const row = document.createElement("tr");
  for (let cell = 0; cell < 4; cell++) row.insertCell();
  if (other.number) row.cells[3].append(document.createElement("button"));
  return row;
}

function showKnowledge({ number, verifies, others }) {
  const count = others.filter((other) => other.known).length;
  byId("knows").textContent = verifies ? `knows ${count} neighbors` : "is of the crowd, which verifies nothing";
  keep(byId("others"), others, (other) => other.name, newRow, (row, other) => {
    const [name, away, last, link] = row.cells;
    name.textContent = other.name;
    away.textContent = other.number ? `${other.distance_m} m` : "";
    last.textContent = verifies ? described(other.known) : "";
    last.className = !other.known ? "unknown" : other.known.urgent && !other.known.doubt ? "braking" : "";
    if (!other.number) return;
    Object.assign(link.firstChild, {
      className: other.cut ? "cut" : "",
      onclick: () => order("link", { a: number, b: other.number, cut: !other.cut }),
    });
    const label = other.cut ? "Mend" : "Cut";
    if (link.firstChild.textContent !== label) link.firstChild.textContent = label;
  });
}

async function showRoad() {
  const state = await ask("state");
  started = true;
  showHeader(state);
  showCars(state);
  const number = chosen;
  const knowledge = await ask(`car/${number}`).catch(() => ({ number, verifies: true, others: [] }));
  showKnowledge(knowledge);
  const others = knowledge.verifies ? knowledge.others : [];
  drawRoad(state, number, new Map(others.map((other) => [other.number, other])), zoomed);
}

async function showPlots() {
  for (const [id, text] of Object.entries(await ask("plots"))) {
    byId(id).replaceChildren(new DOMParser().parseFromString(text, "image/svg+xml").documentElement);
  }
}

async function repeat(show, pauseMs) {
  await show().catch(() => {
    const text = started ? "The run has ended. The terminal names its result." : "Connecting";
    Object.assign(byId("sign"), { textContent: text, className: "" });
  });
  setTimeout(repeat, pauseMs, show, pauseMs);
}

form.onsubmit = (event) => {
  event.preventDefault();
  order("attack", Object.fromEntries(new FormData(form)));
};
byId("stop").onclick = () => order("attack", { attackers: 0 });
byId("brake").onclick = () => order("brake", { car: chosen });
byId("car").onchange = (event) => (chosen = Number(event.target.value));
byId("cars").onpointerdown = (event) => (chosen = Number(event.target.dataset.number));
byId("zoom").onclick = (event) => {
  zoomed = !zoomed;
  event.target.textContent = zoomed ? "Whole road" : "Zoom in";
};
repeat(showRoad, ROAD_MS);
repeat(showPlots, PLOTS_MS);
