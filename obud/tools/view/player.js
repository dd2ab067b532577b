// The position in a replay. The server keeps none, so each page has its own.

import { byId } from "./map.js";

let position = 0;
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
  return position.toFixed(3);
}

export function drawPlayer(replay) {
  byId("player").hidden = !replay;
  if (!replay) return;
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
