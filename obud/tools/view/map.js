// The map: vehicles, their trails and hazards, under a camera that follows them or the user.

const METRES_PER_DEGREE = 111195;
const FADE_S = 3;
const TRAIL_S = 15;
const MAX_REACH_M = 2000;
const UNHEARD_REACH_M = 500;
const ARROW = "M0,-12 L8,10 L0,5 L-8,10 Z";
const DOT = "M-7,0 a7,7 0 1,0 14,0 a7,7 0 1,0 -14,0";
const WARNING = "M0,-13 L12,9 L-12,9 Z";

export const byId = (id) => document.getElementById(id);
export const placed = (car) => car.lat !== null && car.lon !== null;
export const route = (car) => (car.forecast ? "forecast" : car.by);
export const selection = { pseudonym: null };

let anchor = null; // The place that the grid is fixed to.
let camera = null; // Metres east and north of the anchor, and metres to a pixel.
let marks = []; // Where each neighbor was last drawn.
let drawnAt = 0;
const trails = new Map();

export function offset(from, to) {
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

// Time stands still in a pause, and jumps in a seek.
function extendTrails(cars, places, now) {
  if (now < drawnAt || now > drawnAt + TRAIL_S / 3) trails.clear();
  if (now !== drawnAt) {
    cars.forEach((car, index) => {
      const key = car.name ?? (car.by === "me" ? "me" : car.pseudonym);
      trails.set(key, [...(trails.get(key) ?? []), [now, places[index]]]);
    });
  }
  drawnAt = now;
  for (const [key, trail] of trails) {
    while (trail.length && trail[0][0] < now - TRAIL_S) trail.shift();
    if (!trail.length) trails.delete(key);
  }
}

export function drawMap(me, neighbors, unheard) {
  const silent = unheard.map((car) => ({ ...car, by: "unheard", age_s: 0, trusted: true }));
  const cars = [...silent, ...neighbors, { ...me, by: "me", forecast: false, age_s: 0, trusted: true }].filter(placed);
  for (const layer of ["trails", "hazards", "cars"]) byId(layer).replaceChildren();
  marks = [];
  if (!cars.length) {
    byId("scale").textContent = "No position is known";
    return;
  }
  anchor ??= cars.at(-1);
  const { width, height } = byId("map").getBoundingClientRect();
  const places = cars.map((car) => offset(anchor, car));
  const inView = (car) => car.by !== "unheard" || Math.hypot(...offset(cars.at(-1), car)) < UNHEARD_REACH_M;
  const framed = places.filter((_, index) => inView(cars[index]));
  const scale = byId("follow").hidden ? frame(framed, width, height) : 1 / camera[2];
  const pixel = ([east, north]) =>
    [width / 2 + (east - camera[0]) * scale, height / 2 - (north - camera[1]) * scale];
  const note = placed(me) ? "" : "; our own position is unknown";
  byId("scale").textContent = `${drawGrid(width, height, scale)} m grid, north up${note}`;
  extendTrails(cars, places, me.time);
  for (const trail of trails.values()) {
    svg(byId("trails"), "polyline", { points: trail.map(([, place]) => pixel(place)).join(" ") });
  }
  for (const hazard of neighbors.flatMap((car) => car.hazards).filter(placed)) {
    const mark = svg(byId("hazards"), "g", { transform: `translate(${pixel(offset(anchor, hazard))})` });
    svg(mark, "path", { d: WARNING });
    svg(mark, "text", { y: -18 }).textContent = hazard.headline;
  }
  const labelled = [];
  cars.forEach((car, index) => {
    const [x, y] = pixel(places[index]);
    const mark = svg(byId("cars"), "g", {
      class: car.trusted ? route(car) : `${route(car)} liar`,
      transform: `translate(${x},${y})`,
      opacity: Math.max(0.15, 1 - car.age_s / FADE_S),
    });
    if (car.doubt) {
      svg(mark, "circle", { class: "doubted", r: 18 });
      svg(mark, "text", { class: "doubted", y: -24 }).textContent = `doubt: ${car.doubt}`;
    } else if (car.urgent) svg(mark, "circle", { class: "urgent", r: 18 });
    if (car.alert && !car.doubt) svg(mark, "text", { class: "alert", y: -24 }).textContent = `alert: ${car.alert}`;
    const shape = car.heading_deg === null ? DOT : ARROW;
    svg(mark, "path", { d: shape, transform: `rotate(${car.heading_deg ?? 0})` });
    const isNeighbor = !["me", "unheard"].includes(car.by);
    if (isNeighbor) marks.push({ x, y, pseudonym: car.pseudonym });
    if (isNeighbor && car.pseudonym === selection.pseudonym) svg(mark, "circle", { class: "chosen", r: 15 });
    const label = car.name?.slice(0, 16) ?? (isNeighbor && car.pseudonym.slice(0, 4));
    if (!label || labelled.some(([u, v]) => Math.abs(u - x) < 32 && Math.abs(v - y) < 14)) return;
    labelled.push([x, y]);
    svg(mark, "text", { y: 25 }).textContent = label;
  });
}

// Takes the camera from the vehicles: moves it by pixels, and zooms about a pixel.
function steer([right, down], factor = 1, [x, y] = [0, 0]) {
  if (!camera) return;
  const [east, north, before] = camera;
  const after = Math.min(Math.max(before * factor, 0.01), 20);
  camera = [east - right * before + x * (before - after), north + down * before - y * (before - after), after];
  byId("follow").hidden = false;
}

const map = byId("map");
let held = null;
map.addEventListener("wheel", (event) => {
  event.preventDefault();
  const { left, top, width, height } = map.getBoundingClientRect();
  const about = [event.clientX - left - width / 2, event.clientY - top - height / 2];
  steer([0, 0], event.deltaY < 0 ? 0.8 : 1.25, about);
}, { passive: false });
map.addEventListener("pointerdown", (event) => {
  const { left, top } = map.getBoundingClientRect();
  const away = ({ x, y }) => Math.hypot(event.clientX - left - x, event.clientY - top - y);
  const [nearest] = marks.filter((mark) => away(mark) < 22).sort((a, b) => away(a) - away(b));
  selection.pseudonym = nearest?.pseudonym ?? null;
  held = event;
  map.setPointerCapture(event.pointerId);
});
map.addEventListener("pointermove", (event) => {
  const moved = held && [event.clientX - held.clientX, event.clientY - held.clientY];
  if (!moved || Math.hypot(...moved) < 3) return;
  steer(moved);
  held = event;
});
map.addEventListener("lostpointercapture", () => (held = null));
byId("closer").addEventListener("click", () => steer([0, 0], 0.5));
byId("further").addEventListener("click", () => steer([0, 0], 2));
byId("follow").addEventListener("click", () => (byId("follow").hidden = true));
