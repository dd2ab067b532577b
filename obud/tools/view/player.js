// The position in a replay. The server keeps none, so each page has its own.

import { byId } from "./map.js";

let position = 0;
let vehicle = 0;
let vehicles = []; // Each with its own position at the time that is shown.
let playing = true;
let lastAt = performance.now();

function setPlaying(on) {
  playing = on;
  byId("pause").textContent = on ? "Pause" : "Play";
}

export function positionNow() {
  const now = performance.now();
  const elapsed = Math.min((now - lastAt) / 1000, 1);
  lastAt = now;
  if (playing && !byId("player").hidden) position += elapsed * byId("speed").value;
  return `${position.toFixed(3)}/${vehicle}`;
}

export function drawPlayer(replay) {
  byId("player").hidden = !replay;
  if (!replay) return;
  if (!vehicles.length) {
    byId("vehicle").append(...replay.vehicles.map(({ name }) => new Option(name)));
    byId("vehicle").hidden = document.querySelector("#legend .unheard").hidden = replay.vehicles.length < 2;
  }
  vehicles = replay.vehicles;
  if (replay.name !== vehicles[vehicle].name) return; // It was asked for before another was chosen.
  if (position >= replay.length_s) {
    position = replay.length_s;
    setPlaying(false);
  }
  byId("seek").max = replay.length_s;
  byId("seek").value = position;
  byId("moment").textContent = `${new Date(replay.time * 1000).toISOString().slice(0, 21).replace("T", " ")} UTC`;
}

byId("pause").addEventListener("click", () => {
  if (position >= byId("seek").max) position = 0;
  setPlaying(!playing);
});
byId("seek").addEventListener("input", () => (position = Number(byId("seek").value)));
byId("vehicle").addEventListener("change", () => {
  vehicle = byId("vehicle").selectedIndex;
  position = vehicles[vehicle].position_s;
});
