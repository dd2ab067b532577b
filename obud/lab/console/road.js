// Draws the road from above. One unit is a metre, and north is up.

const road = document.getElementById("road");

function shape(kind, attributes) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", kind);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

function fill(id, shapes) {
  document.getElementById(id).replaceChildren(...shapes);
}

// Fits all the places in, and returns the metres that a pixel then stands for.
function frame(places, margin) {
  const xs = places.map(([east]) => east), ys = places.map(([, north]) => -north);
  const left = Math.min(...xs) - margin, top = Math.min(...ys) - margin;
  const width = Math.max(...xs) + margin - left, height = Math.max(...ys) + margin - top;
  road.setAttribute("viewBox", `${left} ${top} ${width} ${height}`);
  return Math.max(width / road.clientWidth, height / road.clientHeight);
}

// `others` is what the chosen car knows, by each car's number.
export function drawRoad(state, chosen, others, zoomed) {
  const { cars, attackers, range_m: range } = state;
  const places = new Map(cars.map((car) => [car.number, car.at]));
  const [x, y] = places.get(chosen);
  const reach = [[x - range, y - range], [x + range, y + range]];
  const pixel = frame(zoomed ? reach : [...reach, ...places.values(), ...attackers], range / 6);
  const circle = ([east, north], r, kind) => shape("circle", { cx: east, cy: -north, r, class: kind });

  fill("ranges", [circle([x, y], range, "known"), ...attackers.map((at) => circle(at, range, "attacker"))]);
  fill("attackers", attackers.map(([east, north]) => {
    const r = 7 * pixel;
    return shape("path", { class: "attacker", d: `M${east - r},${-north}l${r},${-r}l${r},${r}l${-r},${r}z` });
  }));
  fill("links", state.cuts.filter((pair) => pair.every((end) => places.has(end))).map((pair) => {
    const [[x1, y1], [x2, y2]] = pair.map((end) => places.get(end));
    return shape("line", { class: "cut", x1, y1: -y1, x2, y2: -y2 });
  }));
  const onTop = (car) => (car.number === chosen ? 2 : car.color ? 1 : 0);
  fill("cars", [...cars].sort((a, b) => onTop(a) - onTop(b)).map((car) => {
    const other = others.get(car.number);
    const kind = car.braking ? "braking" : !other ? "crowd" : other.known ? "known" : "unknown";
    const dot = circle(car.at, (car.color || car.braking ? 5.5 : 3) * pixel, kind);
    dot.classList.toggle("chosen", car.number === chosen);
    dot.classList.toggle("member", Boolean(car.color));
    if (car.color) dot.style.color = car.color;
    dot.dataset.number = car.number;
    dot.append(Object.assign(shape("title", {}), { textContent: car.name }));
    return dot;
  }));
}
