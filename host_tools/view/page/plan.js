// The floor plan under the map, and placing it by pointing at two anchors in it.

import { boxAround } from "./camera.js";
import { byId, setText } from "./dom.js";
import { distance } from "./world.js";

const DRAWN_WIDTH_PX = 1000; // before its transform
const LEAST_APART_M = 0.3;
const RADIANS = Math.PI / 180;
const [picture, choice] = ["plan", "placing-anchor"].map(byId);

export class Plan {
  #at = null; // x and y of the lower left corner, width, degrees anticlockwise
  #aspect = null; // height over width; null without a picture
  #storageKey = "";
  #pairs = null; // while placing: each place pointed at, with its anchor's
  #world;
  #onPlaced;

  constructor(world, onPlaced) {
    this.#world = world;
    this.#onPlaced = onPlaced;
    byId("place").onclick = () => this.#ask([]);
    byId("placing-close").onclick = () => this.#say("");
  }

  async load(plan) {
    this.#aspect = null;
    picture.hidden = byId("place").hidden = true;
    this.#say("");
    if (!plan) return;
    picture.src = `floor-plan?${plan.id}`;
    try {
      await picture.decode();
    } catch {
      return this.#say("The floor plan is damaged, or this browser cannot show it.");
    }
    this.#aspect = picture.naturalHeight / picture.naturalWidth || 1;
    this.#storageKey = `floor plan ${plan.id} ${plan.at}`;
    this.#at = JSON.parse(storage()?.getItem(this.#storageKey) ?? "null") ?? plan.at;
    Object.assign(picture, { width: DRAWN_WIDTH_PX, hidden: false });
    picture.classList.toggle("paper", isBright(picture));
    byId("place").hidden = false;
    if (!this.#at) this.#say("The floor plan is not placed yet. Press “Place plan”.");
  }

  get corners() {
    if (this.#aspect === null) return [];
    return [[0, 0], [1, 0], [0, this.#aspect], [1, this.#aspect]].map((each) => this.#toSite(each));
  }

  show(view) {
    if (this.#aspect === null) return;
    const [, , widthM, degrees] = this.#placement();
    const [x, y] = view.pixel(this.#toSite([0, this.#aspect]));
    const scale = (widthM * view.scale[0]) / DRAWN_WIDTH_PX;
    picture.style.transform = `translate(${x}px, ${y}px) rotate(${-degrees}deg) scale(${scale})`;
  }

  get isPointing() {
    return this.#pairs !== null;
  }

  pointAt(place) {
    const anchor = this.#world.anchors.find(({ id }) => String(id) === choice.value);
    const pairs = [...this.#pairs, { seen: place, actual: anchor.position.slice(0, 2) }];
    if (pairs.length < 2) return this.#ask(pairs);
    const [a, b] = pairs;
    if (distance(a.seen, b.seen) < this.#placement()[2] / 100) return;
    const bearing = (from, to) => Math.atan2(to[1] - from[1], to[0] - from[0]);
    const turn = bearing(a.actual, b.actual) - bearing(a.seen, b.seen);
    const stretch = distance(a.actual, b.actual) / distance(a.seen, b.seen);
    const [x, y, widthM, degrees] = this.#placement();
    const corner = moved(a.actual, [x - a.seen[0], y - a.seen[1]], stretch, turn);
    const turned = ((degrees + turn / RADIANS + 540) % 360) - 180;
    this.#at = [...corner, widthM * stretch, turned].map((value) => +value.toFixed(2));
    storage()?.setItem(this.#storageKey, JSON.stringify(this.#at));
    this.#say("Placed. To have it so in every browser, add", `--floor-plan-at=${this.#at}`);
    this.#onPlaced();
  }

  // Offers first the anchor that is farthest from the other, where a slip matters least.
  #ask(pairs) {
    const anchors = this.#world.anchors;
    const from = pairs[0]?.actual ?? anchors[0]?.position.slice(0, 2);
    const apart = (anchor) => distance(from, anchor.position);
    const others = anchors.filter((anchor) => apart(anchor) > LEAST_APART_M);
    if (!others.length) return this.#say("Placing needs two anchors. Wait for a tag, or give --site.");
    const offered = pairs.length ? others.sort((a, b) => apart(b) - apart(a)) : anchors;
    choice.replaceChildren(...offered.map(({ id }) => new Option(`anchor ${id}`, id)));
    this.#say(`${pairs.length + 1} of 2: in the picture, click on the place of`, "", pairs);
  }

  #say(words, option = "", pairs = null) {
    this.#pairs = pairs;
    byId("placing").hidden = !words;
    choice.hidden = !pairs;
    document.body.classList.toggle("pointing", pairs !== null);
    setText(byId("placing-words"), words);
    setText(byId("placing-option"), option);
  }

  // Until it is placed, it covers the anchors.
  #placement() {
    if (this.#at) return this.#at;
    const { low, high } = boxAround(this.#world.anchors.map((a) => a.position)) ?? boxAround([[0, 0]]);
    const widthM = 1.1 * Math.max(high[0] - low[0], (high[1] - low[1]) / this.#aspect, 3);
    return [(low[0] + high[0] - widthM) / 2, (low[1] + high[1] - widthM * this.#aspect) / 2, widthM, 0];
  }

  // From the picture's own axes, in which it is 1 wide.
  #toSite(point) {
    const [x, y, widthM, degrees] = this.#placement();
    return moved([x, y], point, widthM, degrees * RADIANS);
  }
}

function moved([x, y], [u, v], stretch, turn) {
  const [cos, sin] = [stretch * Math.cos(turn), stretch * Math.sin(turn)];
  return [x + cos * u - sin * v, y + sin * u + cos * v];
}

// Paper, or dark lines on nothing, rather than a dark drawing or light lines on nothing.
function isBright(image) {
  const pen = Object.assign(document.createElement("canvas"), { width: 64, height: 64 }).getContext("2d");
  pen.drawImage(image, 0, 0, 64, 64);
  const { data } = pen.getImageData(0, 0, 64, 64);
  let [light, cover] = [0, 0];
  for (let at = 0; at < data.length; at += 4) {
    light += data[at + 1] * data[at + 3];
    cover += data[at + 3];
  }
  const isOpaque = cover > (255 * 64 * 64) / 2;
  return light / cover > 128 === isOpaque;
}

function storage() {
  try {
    return localStorage;
  } catch {
    return null; // the browser is set to keep nothing
  }
}
