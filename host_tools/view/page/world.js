// What the page knows of the tags and anchors. It keeps no more than it can show.

const TRAIL_S = 60;
const TRAIL_POINTS = 700;
const GLIDE_LIMIT_M = 1.5; // a longer step is a jump, and is shown as one
const COLOURS = [
  "#5ad1ff", "#ff8ad4", "#b6f06a", "#b49bff", "#ff9f6b",
  "#5ff2df", "#f5e56b", "#7f9fff", "#e58bff", "#d5e3ff",
];

export class World {
  tags = new Map();
  anchors = [];
  nowS = null;
  chosen = null; // the name of the tag that the user has picked
  #updatedMs = 0;
  #glideMs = 1;

  // With `afresh`, the state's trails replace those here.
  update(state, afresh, nowMs) {
    const names = new Set(state.tags.map((tag) => tag.name));
    for (const name of this.tags.keys()) if (!names.has(name)) this.tags.delete(name);
    if (!names.has(this.chosen)) this.chosen = null;
    for (const { trail, words, remedy, ...latest } of state.tags) {
      const tag = this.tags.get(latest.name) ?? this.#add(latest.name);
      const from = afresh ? null : this.placeOf(tag, nowMs);
      Object.assign(tag, latest);
      if (words) tag.doubt = { words, remedy, atS: state.now_s };
      const near = from && tag.position && distance(from, tag.position) < GLIDE_LIMIT_M;
      tag.from = near ? from : tag.position;
      tag.trail = (afresh ? trail : tag.trail.concat(trail))
        .filter(([t]) => t > state.now_s - TRAIL_S)
        .slice(-TRAIL_POINTS);
    }
    this.anchors = state.anchors;
    this.glidingFromS = afresh ? state.now_s : this.timeShown(nowMs);
    this.nowS = state.now_s;
    this.#glideMs = Math.min(Math.max(1.2 * (nowMs - this.#updatedMs), 1), 200);
    this.#updatedMs = nowMs;
  }

  // Answers come less often than frames, so each tag glides to its latest place.
  placeOf(tag, nowMs) {
    const share = this.#glided(nowMs);
    return tag.position?.map((end, axis) => tag.from[axis] + share * (end - tag.from[axis]));
  }

  timeShown(nowMs) {
    return this.glidingFromS + this.#glided(nowMs) * (this.nowS - this.glidingFromS);
  }

  isGliding(nowMs) {
    if (this.#glided(nowMs) === 1) return false;
    return [...this.tags.values()].some((tag) => tag.position && distance(tag.from, tag.position));
  }

  // The tag whose paths to the anchors are drawn.
  get focus() {
    return this.tags.size === 1 ? [...this.tags.values()][0] : this.tags.get(this.chosen);
  }

  #glided(nowMs) {
    return Math.min(Math.max((nowMs - this.#updatedMs) / this.#glideMs, 0), 1);
  }

  #add(name) {
    const users = (colour) => [...this.tags.values()].filter((t) => t.colour === colour).length;
    const colour = COLOURS.reduce((best, each) => (users(each) < users(best) ? each : best));
    this.tags.set(name, { name, colour, trail: [] });
    return this.tags.get(name);
  }
}

export function distance(a, b) {
  return Math.hypot(...a.map((value, axis) => value - b[axis]));
}
