// Play, pause and the slider of a recording. Each viewer has a moment of their own.

import { byId, setText } from "./dom.js";

const [button, slider, speed] = ["play", "slider", "speed"].map(byId);

export class Player {
  recording = null;
  playing = false;
  #atS = 0;
  #tickedMs = 0;

  constructor(onChange) {
    const toggle = () => {
      if (!this.playing && this.#atS >= this.recording.duration_s) this.#atS = 0;
      this.#setPlaying(!this.playing);
      onChange();
    };
    button.onclick = toggle;
    slider.oninput = () => {
      this.#atS = slider.valueAsNumber;
      this.#setPlaying(false);
      onChange();
    };
    addEventListener("keydown", (event) => {
      if (event.key === " " && this.recording && !event.target.closest("button, select")) {
        event.preventDefault();
        toggle();
      }
    });
  }

  // The same recording from a restarted server keeps its moment.
  load(recording) {
    const same = recording && recording.duration_s === this.recording?.duration_s;
    this.recording = recording ?? null;
    byId("player").hidden = !recording;
    if (!recording || same) return;
    slider.max = recording.duration_s.toFixed(2);
    this.#atS = 0;
    this.#setPlaying(true);
  }

  // Moves on to the present, and returns the moment to show.
  advance() {
    const nowMs = performance.now();
    const endS = this.recording.duration_s;
    const passedS = Math.min((nowMs - this.#tickedMs) / 1000, 1); // a hidden page waits
    this.#tickedMs = nowMs;
    if (this.playing) {
      this.#atS = Math.min(this.#atS + passedS * speed.value, endS);
      slider.value = this.#atS;
      if (this.#atS === endS) this.#setPlaying(false);
    }
    setText(byId("clock"), `${clockText(this.#atS)} / ${clockText(endS)}`);
    return this.#atS;
  }

  // Marks on the slider when that tag, or else any, has no valid fix.
  showValidity(name) {
    if (!this.recording) return;
    const strip = byId("validity");
    const pen = strip.getContext("2d");
    const scale = strip.width / this.recording.duration_s;
    pen.clearRect(0, 0, strip.width, 1);
    pen.fillStyle = getComputedStyle(strip).getPropertyValue("--poor");
    for (const tag of this.recording.tags) {
      if (name !== null && name !== tag.name) continue;
      for (const [from, to] of tag.invalid_spans) pen.fillRect(from * scale, 0, (to - from) * scale + 1, 1);
    }
  }

  #setPlaying(playing) {
    this.playing = playing;
    this.#tickedMs = performance.now();
    button.setAttribute("aria-label", playing ? "Pause" : "Play");
  }
}

function clockText(seconds) {
  const tenths = Math.round(seconds * 10);
  return `${Math.floor(tenths / 600)}:${((tenths % 600) / 10).toFixed(1).padStart(4, "0")}`;
}
