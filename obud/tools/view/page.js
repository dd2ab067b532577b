// Whatever came from the air reaches the page through textContent, and never as markup.

const METRES_PER_DEGREE = 111195;
const REFRESH_MS = 100;
const FADE_S = 3;
const MAX_REACH_M = 2000;
const ARROW = "M0,-12 L8,10 L0,5 L-8,10 Z";
const DOT = "M-7,0 a7,7 0 1,0 14,0 a7,7 0 1,0 -14,0";
const CHARTS = { incoming: " /s", queue: "", wait_ms: " ms" };

const byId = (id) => document.getElementById(id);
const placed = (car) => car.lat !== null && car.lon !== null;
const whole = (number) => Math.round(number).toLocaleString("en");

let anchor = null; // The place that the grid is fixed to.
let camera = null; // Metres east and north of the anchor, and metres to a pixel.

function offset(from, to) {
  const east = (((to.lon - from.lon + 540) % 360) - 180) * Math.cos((from.lat * Math.PI) / 180);
  return [east * METRES_PER_DEGREE, (to.lat - from.lat) * METRES_PER_DEGREE];
}

function svg(parent, tag, attributes) {
  const element = parent.appendChild(document.createElementNS(parent.namespaceURI, tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

// Eases the camera towards a view of everyone near the last place, and returns pixels to a metre.
function frame(places, width, height) {
  const [x0, y0] = places.at(-1);
  const near = places.filter(([x, y]) => Math.hypot(x - x0, y - y0) < MAX_REACH_M);
  const [[west, east], [south, north]] = [0, 1].map((axis) =>
    [Math.min, Math.max].map((extreme) => extreme(...near.map((place) => place[axis]))));
  const zoom = Math.max((east - west) / (width * 0.75), (north - south) / (height * 0.65), 0.15);
  const wanted = [(west + east) / 2, (south + north) / 2, zoom];
  const strayed = !camera || zoom > 1.25 * camera[2] ||
    Math.abs(wanted[0] - camera[0]) > 0.12 * width * camera[2] ||
    Math.abs(wanted[1] - camera[1]) > 0.12 * height * camera[2];
  camera = (camera ?? wanted).map((now, index) => now + (wanted[index] - now) * (strayed ? 0.3 : 0.03));
  return 1 / camera[2];
}

function drawGrid(width, height, scale) {
  const metres = [5, 10, 25, 50, 100, 250, 500].find((step) => step * scale >= 45) ?? 1000;
  const step = Math.max(metres * scale, 10);
  const [east, north] = camera;
  let lines = "";
  for (let x = (width / 2 - east * scale) % step; x < width; x += step) lines += `M${x},0V${height}`;
  for (let y = (height / 2 + north * scale) % step; y < height; y += step) lines += `M0,${y}H${width}`;
  byId("grid").setAttribute("d", lines);
  return metres;
}

function drawMap(me, neighbors) {
  const cars = [...neighbors, { ...me, by: "me", age_s: 0, trusted: true }].filter(placed);
  byId("cars").replaceChildren();
  if (!cars.length) {
    byId("scale").textContent = "No position is known";
    return;
  }
  anchor ??= cars.at(-1);
  const { width, height } = byId("map").getBoundingClientRect();
  const places = cars.map((car) => offset(anchor, car));
  const scale = frame(places, width, height);
  const note = placed(me) ? "" : "; our own position is unknown";
  byId("scale").textContent = `${drawGrid(width, height, scale)} m grid, north up${note}`;
  const labelled = [];
  cars.forEach((car, index) => {
    const x = width / 2 + (places[index][0] - camera[0]) * scale;
    const y = height / 2 - (places[index][1] - camera[1]) * scale;
    const mark = svg(byId("cars"), "g", {
      class: car.trusted ? car.by : `${car.by} liar`,
      transform: `translate(${x},${y})`,
      opacity: Math.max(0.15, 1 - car.age_s / FADE_S),
    });
    if (car.urgent) svg(mark, "circle", { class: "urgent", r: 18 });
    const shape = car.heading_deg === null ? DOT : ARROW;
    svg(mark, "path", { d: shape, transform: `rotate(${car.heading_deg ?? 0})` });
    if (car.by === "me" || labelled.some(([u, v]) => Math.abs(u - x) < 32 && Math.abs(v - y) < 14)) return;
    labelled.push([x, y]);
    svg(mark, "text", { y: 25 }).textContent = car.pseudonym.slice(0, 4);
  });
}

function payloadText(hex) {
  const bytes = Uint8Array.from(hex?.match(/../g) ?? [], (pair) => parseInt(pair, 16));
  const text = new TextDecoder().decode(bytes);
  return /[\p{C}\uFFFD]/u.test(text) ? `0x${hex.slice(0, 80)}` : text.slice(0, 80);
}

function drawTable(me, neighbors) {
  const rows = byId("rows");
  rows.replaceChildren();
  for (const car of neighbors) {
    const row = rows.insertRow();
    const cells = [
      car.trusted ? car.pseudonym.slice(0, 8) : `${car.pseudonym.slice(0, 4)} lied`,
      placed(me) && placed(car) ? `${whole(Math.hypot(...offset(me, car)))} m` : "unknown",
      car.speed_mps === null ? "unknown" : `${whole(car.speed_mps * 3.6)} km/h`,
      car.headline ?? payloadText(car.payload),
    ];
    for (const text of cells) row.insertCell().textContent = text;
    row.cells[0].className = car.by;
    if (car.urgent) row.cells[2].className = "urgent";
  }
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

function draw({ status, neighbors = [], history = [], flood, error }) {
  const me = status ?? { lat: null, lon: null };
  const problems = status ? Object.values(status.problems).join("\n") : error;
  const count = `${neighbors.length} neighbor${neighbors.length === 1 ? "" : "s"}`;
  setText("summary", status ? `${count} on ${status.interface}, policy ${status.policy}` : "");
  setText("problems", problems);
  byId("problems").hidden = !problems;
  byId("sign").className = !status ? "offline" : flood ? "flood" : "";
  if (!status) setText("sign", "Reconnecting");
  else setText("sign", flood ? `FLOOD: ${whole(history.at(-1).unwanted)} unwanted a second` : "No flood");
  drawMap(me, neighbors);
  drawTable(me, neighbors);
  if (history.length) drawCharts(history);
}

for (;;) {
  const state = await fetch("state", { signal: AbortSignal.timeout(3000) })
    .then((response) => response.json())
    .catch(() => ({ error: "obud view does not answer" }));
  draw(state);
  await new Promise((resolve) => setTimeout(resolve, state.status ? REFRESH_MS : 500));
}
