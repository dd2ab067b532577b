// Whatever came from the air reaches the page through textContent, and never as markup.

import { byId, drawMap, offset, placed, route, selection } from "./map.js";
import { drawPlayer, positionNow } from "./player.js";

const REFRESH_MS = 100;
const CHARTS = { incoming: " /s", queue: "", wait_ms: " ms" };

const whole = (number) => Math.round(number).toLocaleString("en");
const shown = (number, unit) => (Number.isFinite(number) ? `${whole(number)}${unit}` : "unknown");
const distance = (me, car) => (placed(me) && placed(car) ? Math.hypot(...offset(me, car)) : Infinity);
const speed = (car) => shown(car.speed_mps === null ? null : car.speed_mps * 3.6, " km/h");

function payloadText(hex) {
  const bytes = Uint8Array.from(hex?.match(/../g) ?? [], (pair) => parseInt(pair, 16));
  const text = new TextDecoder().decode(bytes);
  return /[\p{C}\uFFFD]/u.test(text) ? `0x${hex.slice(0, 80)}` : text.slice(0, 80);
}

function drawTable(me, neighbors) {
  const rows = byId("rows");
  rows.replaceChildren();
  for (const car of [...neighbors].sort((a, b) => distance(me, a) - distance(me, b) || 0)) {
    const row = rows.insertRow();
    row.dataset.pseudonym = car.pseudonym;
    const cells = [
      (car.name ?? car.pseudonym.slice(0, car.trusted ? 8 : 4)) + (car.trusted ? "" : " lied"),
      shown(distance(me, car), " m"),
      speed(car),
      `${car.age_s.toFixed(1)} s`,
      car.doubt ? "doubted" : car.headline ?? payloadText(car.payload),
    ];
    for (const text of cells) row.insertCell().textContent = text;
    row.cells[0].className = route(car);
    if (car.doubt) row.cells[4].className = "doubted";
    else if (car.urgent) row.cells[2].className = "urgent";
  }
}

function drawDetails(me, car) {
  byId("details").hidden = !car;
  if (!car) return;
  setText("details", [
    car.name ? `${car.name}, as ${car.pseudonym}` : car.pseudonym,
    placed(car) ? `${car.lat.toFixed(6)}, ${car.lon.toFixed(6)}` : "position unknown",
    `distance ${shown(distance(me, car), " m")}, accuracy ${shown(car.accuracy_m, " m")}`,
    `speed ${speed(car)}, heading ${shown(car.heading_deg, "\u00b0")}`,
    `accepted by ${route(car)}, ${car.age_s.toFixed(1)} s old${car.trusted ? "" : "; it has lied"}`,
    ...(car.doubt ? [`doubted: its ${car.doubt} contradicts the rest of its motion`] : []),
    car.headline ?? payloadText(car.payload),
  ].join("\n"));
}

function drawCharts(history) {
  for (const [name, unit] of Object.entries(CHARTS)) {
    const values = history.map((sample) => sample?.[name] ?? null);
    const peak = Math.max(1, ...values);
    const line = values.map((value, second) =>
      value === null ? "" : `${(values[second - 1] ?? null) === null ? "M" : "L"}${second},${98 - (90 * value) / peak}`);
    const figure = byId(name);
    figure.querySelector("path").setAttribute("d", line.join(""));
    figure.querySelector("b").textContent = values.at(-1) === null ? "-" : whole(values.at(-1)) + unit;
    figure.querySelector("small").textContent = `last minute, peak ${whole(Math.max(0, ...values))}${unit}`;
  }
}

function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

function drawWarnings(warnings) {
  const lines = warnings.slice(-3).map(({ kind, distance_m }) =>
    `${kind.toUpperCase()} ${distance_m === null ? "nearby" : `${whole(distance_m)} m ahead`}`);
  setText("warning", lines.join("\n"));
  byId("warning").hidden = !lines.length;
}

function draw({ status, neighbors = [], unheard = [], warnings = [], history = [], flood, error, replay }) {
  const me = status ?? { lat: null, lon: null };
  const problems = status ? Object.values(status.problems).join("\n") : error;
  const count = `${neighbors.length} neighbor${neighbors.length === 1 ? "" : "s"}`;
  setText("summary", status ? `${count} on ${status.interface}, policy ${status.policy}` : "");
  setText("problems", problems);
  byId("problems").hidden = !problems;
  byId("sign").className = !status ? "offline" : flood ? "flood" : "";
  if (!status) setText("sign", replay ? "Gap" : "Reconnecting");
  else setText("sign", flood ? `FLOOD: ${whole(history.at(-1).unwanted)} unwanted a second` : "No flood");
  drawPlayer(replay);
  drawWarnings(warnings);
  drawMap({ ...me, name: replay?.name }, neighbors, unheard);
  drawDetails(me, neighbors.find((car) => car.pseudonym === selection.pseudonym));
  drawTable(me, neighbors);
  if (history.length) drawCharts(history);
}

byId("rows").addEventListener("pointerdown", (event) => {
  selection.pseudonym = event.target.closest("tr")?.dataset.pseudonym;
});

for (;;) {
  const state = await fetch(`state/${positionNow()}`, { signal: AbortSignal.timeout(3000) })
    .then((response) => response.json())
    .catch(() => ({ error: "obud view does not answer" }));
  try {
    draw(state);
  } catch {
    draw({ error: "the record is damaged here", replay: state.replay });
  }
  await new Promise((resolve) => setTimeout(resolve, state.history ? REFRESH_MS : 500));
}
