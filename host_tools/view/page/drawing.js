// Paints one view of the world onto its canvas.

import { boxAround } from "./camera.js";

const SIGMAS = 3;
const TRAIL_SHADES = 10;
const TURN = 2 * Math.PI;
const style = getComputedStyle(document.body);
const [NIGHT, TEXT, DIM] = ["night", "text", "dim"].map(colourNamed);
const GRADES = Object.fromEntries(["good", "poor", "bad", "unknown"].map((g) => [g, colourNamed(g)]));

function colourNamed(name) {
  return style.getPropertyValue(`--${name}`).trim();
}

// `extras` has the site's `bounds`, a recording's `routes`, `hasPlan` and `trailS`.
export function paint(canvas, view, world, extras, nowMs) {
  const density = Math.min(devicePixelRatio, 2);
  const [width, height] = [view.width, view.height].map((size) => Math.round(size * density));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const pen = canvas.getContext("2d");
  pen.setTransform(density, 0, 0, density, 0, 0);
  pen.clearRect(0, 0, view.width, view.height);
  pen.lineJoin = "round";
  pen.textBaseline = "middle";

  const focus = world.focus;
  const marks = [...world.tags.values()].map((tag) => ({
    tag,
    place: world.placeOf(tag, nowMs),
    colour: tag.state === "gone" ? GRADES.unknown : tag.colour,
    strength: focus && focus !== tag ? 0.65 : 1,
  }));
  const placed = marks.filter((mark) => mark.place);
  const focused = placed.find((mark) => mark.tag === focus);
  const labels = new Labels(pen, view, canvas.parentElement.querySelectorAll("h2, .tools"));

  if (view.up === 2 || extras.bounds || !extras.hasPlan) paintRoom(pen, view, world.anchors, extras.bounds);
  paintGrid(pen, view);
  for (const { name, route } of extras.routes) {
    const tag = world.tags.get(name);
    if (tag && tag === focus) stroke(pen, tag.colour, 0.16, 1, () => trace(pen, view, route));
  }
  if (focused?.tag.state === "valid") paintPaths(pen, view, focused.place, world.anchors);
  for (const mark of marks) paintTrail(pen, view, mark, world.timeShown(nowMs), extras.trailS);
  paintAnchors(pen, view, world.anchors, labels);
  for (const mark of placed) paintTag(pen, view, mark, labels);

  // Where the names would hide the tags, only those that need attention get one.
  const room = view.up === 1 ? view.width / 45 : view.height < 130 ? 0 : 6;
  if (focused) labels.nameTag(focused, true);
  for (const mark of placed) {
    const needsAttention = view.up === 1 && mark.tag.state !== "valid";
    if (mark !== focused && (placed.length <= room || needsAttention)) labels.nameTag(mark, needsAttention);
  }
}

function stroke(pen, colour, alpha, width, outline) {
  Object.assign(pen, { strokeStyle: colour, globalAlpha: alpha, lineWidth: width });
  pen.beginPath();
  outline();
  pen.stroke();
}

function fill(pen, colour, alpha, outline) {
  Object.assign(pen, { fillStyle: colour, globalAlpha: alpha });
  pen.beginPath();
  outline();
  pen.fill();
}

function line(pen, from, to) {
  pen.moveTo(...from);
  pen.lineTo(...to);
}

function write(pen, text, x, y, colour, font, align = "center") {
  Object.assign(pen, { fillStyle: colour, font: `${font} ${style.fontFamily}`, textAlign: align });
  pen.fillText(text, x, y);
}

// Each point is t, x, y, z, and whether a line leads to it.
function trace(pen, view, points) {
  points.forEach((point, index) => {
    const [x, y] = [view.x(point[1]), view.y(point[1 + view.up])];
    if (index && point[4]) pen.lineTo(x, y);
    else pen.moveTo(x, y);
  });
}

function paintRoom(pen, view, anchors, bounds) {
  const box = boxAround(bounds ?? anchors.map((anchor) => anchor.position));
  if (!box) return;
  const [[left, bottom], [right, top]] = [view.pixel(box.low), view.pixel(box.high)];
  const outline = () => pen.rect(left, top, right - left, bottom - top);
  fill(pen, "#4a7dff", 0.06, outline);
  stroke(pen, "#6f9bff", bounds ? 0.5 : 0.2, 1, outline);
}

// Round numbers from `low` to `high`, at least `least` apart.
function ticks(low, high, least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= least);
  const values = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) values.push(+(n * step).toFixed(3));
  return values;
}

function paintGrid(pen, view) {
  const [[left, top], [right, bottom]] = [view.metres(0, 0), view.metres(view.width, view.height)];
  const rule = (value, from, to) => stroke(pen, DIM, value ? 0.08 : 0.24, 1, () => line(pen, from, to));
  const label = (value, x, y, align) => {
    pen.globalAlpha = 0.75;
    write(pen, String(value).replace("-", "−"), x, y, DIM, "10.5px", align);
  };
  for (const value of ticks(left, right, 44 / view.scale[0])) {
    const x = Math.round(view.x(value)) + 0.5;
    rule(value, [x, 0], [x, view.height]);
    if (view.up === 1 && x > 30 && x < view.width - 40) label(value, x, view.height - 11);
  }
  for (const value of ticks(bottom, top, (view.up === 1 ? 44 : 22) / view.scale[1])) {
    const y = Math.round(view.y(value)) + 0.5;
    rule(value, [28, y], [view.width, y]);
    if (y > 32 && y < view.height - (view.up === 1 ? 22 : 6)) label(value, 8, y, "left");
  }
  pen.globalAlpha = 1;
  write(pen, "xyz"[view.up], 8, 18, DIM, "italic 600 12px", "left");
  write(pen, "x", view.width - 14, view.height - 12, DIM, "italic 600 12px");
}

function paintPaths(pen, view, place, anchors) {
  pen.setLineDash([2, 5]);
  for (const { grade, position } of anchors) {
    if (grade !== "good" && grade !== "poor") continue;
    const path = () => line(pen, view.pixel(position), view.pixel(place));
    stroke(pen, GRADES[grade], grade === "good" ? 0.3 : 0.8, 1, path);
  }
  pen.setLineDash([]);
}

function paintTrail(pen, view, { tag, place, colour, strength }, nowS, trailS) {
  const points = tag.trail.filter(([t]) => t > nowS - trailS && t <= nowS);
  if (!points.length) return;
  const next = tag.trail.find(([t]) => t > nowS);
  if (tag.state === "valid" && (!next || next[4])) points.push([nowS, ...place, 1]);
  let start = 0;
  for (let shade = 1; shade <= TRAIL_SHADES; shade++) {
    const share = shade / TRAIL_SHADES;
    let end = start;
    while (end + 1 < points.length && points[end + 1][0] <= nowS - trailS * (1 - share)) end++;
    const outline = () => trace(pen, view, points.slice(start, end + 1));
    if (end > start) {
      if (share > 0.5) stroke(pen, colour, strength * 0.3 * (share - 0.5), 8 * share, outline);
      stroke(pen, colour, strength * share, 1.2 + 1.4 * share, outline);
    }
    start = end;
  }
}

function paintAnchors(pen, view, anchors, labels) {
  const size = view.up === 1 && view.width > 500 ? 7 : 5;
  // One anchor is often right above another, and must not hide its fault.
  const isFine = ({ grade }) => grade === "good" || grade === "unknown";
  for (const { position, grade } of [...anchors].sort((a, b) => isFine(b) - isFine(a))) {
    const [x, y] = view.pixel(position);
    const diamond = (r) => () => {
      pen.moveTo(x, y - r);
      for (const corner of [[x + r, y], [x, y + r], [x - r, y]]) pen.lineTo(...corner);
      pen.closePath();
    };
    fill(pen, GRADES[grade], 0.14, () => pen.arc(x, y, 2 * size, 0, TURN));
    fill(pen, grade === "bad" ? NIGHT : GRADES[grade], 1, diamond(size - 1));
    stroke(pen, GRADES[grade], 1, 2, diamond(size - 1));
    labels.avoid(x, y, size);
  }
  for (const { id, position, grade, health } of anchors) {
    const fine = isFine({ grade });
    const text = fine || view.up === 2 || view.width < 500 ? String(id) : `${id} · ${health}`;
    labels.nameAnchor(text, view.pixel(position), size + 3, fine ? DIM : GRADES[grade]);
  }
}

function paintTag(pen, view, { tag, place, colour, strength }, labels) {
  const [x, y] = view.pixel(place);
  const radius = view.up === 1 && view.width > 500 ? 5.5 : 4;
  const dot = () => pen.arc(x, y, radius, 0, TURN);
  if (tag.state !== "gone") {
    const radii = [0, view.up].map((axis, i) => Math.min(SIGMAS * tag.sigma[axis] * view.scale[i], 3000));
    const halo = () => pen.ellipse(x, y, ...radii, 0, 0, TURN);
    pen.setLineDash(tag.state === "valid" ? [] : [4, 4]);
    fill(pen, colour, strength * (tag.state === "valid" ? 0.16 : 0.05), halo);
    stroke(pen, colour, strength * 0.5, 1, halo);
    pen.setLineDash([]);
  }
  fill(pen, tag.state === "valid" ? colour : NIGHT, 1, dot);
  stroke(pen, tag.state === "valid" ? TEXT : colour, strength, 1.5, dot);
  labels.avoid(x, y, radius);
}

// Puts each label on the first free side of its mark, or leaves it out unless it is insisted on.
class Labels {
  #taken;

  // `overlays` are the elements that lie over the canvas.
  constructor(pen, view, overlays) {
    Object.assign(this, { pen, view });
    this.#taken = [...overlays].map((e) => [e.offsetLeft, e.offsetTop, e.offsetWidth, e.offsetHeight]);
  }

  avoid(x, y, radius) {
    this.#taken.push([x - radius, y - radius, 2 * radius, 2 * radius]);
  }

  nameTag({ tag, place, colour }, insist) {
    const suffix = { valid: "", invalid: " · no fix", gone: " · gone" }[tag.state];
    this.#put(tag.name + suffix, this.view.pixel(place), [10, -10], colour, 5, insist);
  }

  // Away from the middle, where the tags are.
  nameAnchor(text, [x, y], gap, colour) {
    const { width, height, up } = this.view;
    const offset = [x < 0.4 * width ? -gap : gap, up === 1 && y > height / 2 ? gap : -gap];
    this.#put(text, [x, y], offset, colour, 2, false);
  }

  #put(text, [x, y], [right, down], colour, padding, insist) {
    const { pen, view } = this;
    const font = "600 11.5px";
    pen.font = `${font} ${style.fontFamily}`;
    const [w, h] = [pen.measureText(text).width + 2 + 2 * padding, 13 + padding];
    const beside = (dx, dy) => [x + dx - (dx < 0 ? w : 0), y + dy / 2 - (dy < 0 ? h : 0)];
    const sides = [right, -right].flatMap((dx) => [beside(dx, down), beside(dx, -down)]);
    const seen = sides.filter(([l, t]) => l > 24 && t > 0 && l + w < view.width && t + h < view.height);
    const isFree = ([left, top]) =>
      !this.#taken.some(([l, t, tw, th]) => left < l + tw && l < left + w && top < t + th && t < top + h);
    const box = seen.find(isFree) ?? (insist && seen[0]);
    if (!box) return;
    this.#taken.push([...box, w, h]);
    fill(pen, NIGHT, 0.8, () => pen.roundRect(...box, w, h, 5));
    pen.globalAlpha = 1;
    write(pen, text, box[0] + w / 2, box[1] + h / 2 + 0.5, colour, font);
  }
}
