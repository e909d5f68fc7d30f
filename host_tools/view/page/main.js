// Asks the server for the state, one request at a time, so that a slow page has no backlog.

import { Camera } from "./camera.js";
import { byId, setText } from "./dom.js";
import { paint } from "./drawing.js";
import { steer } from "./gestures.js";
import { Lists } from "./lists.js";
import { Plan } from "./plan.js";
import { Player } from "./player.js";
import { World, distance } from "./world.js";

const ASK_MS = 60;
const REST_MS = 700; // while paused, hidden or without a server
const LISTS_MS = 200; // numbers that change faster cannot be read
const TIMEOUT_MS = 8000;
const REACH_PX = 28;

const canvases = ["above", "side"].map((id) => byId(id).querySelector("canvas"));
const world = new World();
const camera = new Camera();
const lists = new Lists(choose);
const plan = new Plan(world, fit);
const player = new Player(askNow);
const extras = { bounds: null, routes: [], hasPlan: false, trailS: +byId("trail").value };
let views = [];
let run = null;
let isTrailChosen = false;
let isFrameDue = false;
let listedMs = -Infinity;
let isUrgent = false;
let wake = () => {};

async function get(path) {
  const stop = new AbortController();
  const timer = setTimeout(() => stop.abort(), TIMEOUT_MS);
  try {
    const response = await fetch(path, { signal: stop.signal });
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  } finally {
    clearTimeout(timer);
  }
}

async function connect() {
  const setup = await get("setup");
  if (!setup) return false;
  document.title = `${setup.title} · Owl`;
  setText(byId("title"), setup.title);
  setText(byId("note"), setup.note);
  extras.bounds = setup.bounds && [setup.bounds.slice(0, 3), setup.bounds.slice(3)];
  extras.routes = setup.recording?.tags ?? [];
  player.load(setup.recording);
  player.showValidity(world.chosen);
  extras.hasPlan = Boolean(setup.plan);
  await plan.load(setup.plan);
  run = setup.run;
  world.nowS = null;
  return true;
}

async function refresh() {
  if (run === null && !(await connect())) return false;
  const query = new URLSearchParams();
  const atS = player.recording ? player.advance() : Infinity;
  const isFirst = world.nowS === null;
  const afresh = isFirst || atS < world.nowS;
  if (player.recording) query.set("at", atS);
  if (!afresh) query.set("since", world.nowS);
  if (world.chosen !== null) query.set("tag", world.chosen);
  const state = await get(`state?${query}`);
  if (!state) return false;
  if (state.run !== run) {
    run = null;
    return refresh();
  }
  world.update(state, afresh, performance.now());
  if (isFirst) fit();
  else includeAll();
  if (!isTrailChosen) byId("trail").value = extras.trailS = world.tags.size > 8 ? 3 : 10;
  if (isResting() || performance.now() - listedMs > LISTS_MS) showLists();
  byId("notice").hidden = !state.notice;
  setText(byId("notice"), state.notice ?? "");
  setText(byId("dropped"), state.dropped ? `Dropped messages: ${state.dropped}.` : "");
  redraw();
  return true;
}

function isResting() {
  return document.hidden || (player.recording !== null && !player.playing);
}

function showStatus(isConnected) {
  const isHeard = [...world.tags.values()].some((tag) => tag.state !== "gone");
  let [words, grade] = isHeard ? ["Live", "good"] : ["Waiting for tags", "poor"];
  if (player.recording) [words, grade] = ["Playback", ""];
  if (!isConnected) [words, grade] = ["Reconnecting", "bad"];
  setText(byId("status"), words);
  byId("status").className = grade;
  document.body.classList.toggle("offline", !isConnected);
}

function showLists() {
  lists.show(world);
  listedMs = performance.now();
}

function includeAll() {
  const valid = [...world.tags.values()].filter((tag) => tag.state === "valid");
  camera.include([...world.anchors, ...valid].map((each) => each.position));
  camera.include(plan.corners);
}

function fit() {
  camera.reset();
  camera.include(extras.bounds ?? []);
  for (const { route } of extras.routes) camera.include(route.map((point) => point.slice(1, 4)));
  includeAll();
  redraw();
}

function redraw() {
  if (isFrameDue) return;
  isFrameDue = true;
  requestAnimationFrame(() => {
    isFrameDue = false;
    const nowMs = performance.now();
    const [above, side] = canvases.map((canvas) => [canvas.clientWidth, canvas.clientHeight]);
    views = [camera.above(...above), camera.side(...side)];
    plan.show(views[0]);
    views.forEach((view, index) => paint(canvases[index], view, world, extras, nowMs));
    if (world.isGliding(nowMs)) redraw();
  });
}

function choose(name) {
  world.chosen = name === world.chosen ? null : name;
  player.showValidity(world.chosen);
  showLists();
  askNow();
}

function tap(view, x, y) {
  if (plan.isPointing && view.up === 1) return plan.pointAt(view.metres(x, y));
  const reach = (tag) => (tag.position ? distance([x, y], view.pixel(tag.position)) : Infinity);
  const near = [...world.tags.values()].filter((tag) => reach(tag) < REACH_PX);
  choose(near.sort((a, b) => reach(a) - reach(b))[0]?.name ?? null);
  lists.reveal(world.chosen);
}

function askNow() {
  isUrgent = true;
  wake();
}

canvases.forEach((canvas, index) => {
  steer(canvas, camera, 1 - index, redraw, (x, y) => tap(views[index], x, y));
  new ResizeObserver(redraw).observe(canvas);
});
byId("fit").onclick = fit;
byId("trail").onchange = (event) => {
  isTrailChosen = true;
  extras.trailS = +event.target.value;
  redraw();
};
document.addEventListener("visibilitychange", askNow);

async function keepAsking() {
  for (;;) {
    isUrgent = false;
    const isConnected = await refresh();
    showStatus(isConnected);
    if (isUrgent) continue;
    await new Promise((resolve) => {
      wake = resolve;
      setTimeout(resolve, isConnected && !isResting() ? ASK_MS : REST_MS);
    });
  }
}

keepAsking();
