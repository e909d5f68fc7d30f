// The lists of tags and anchors beside the map.

import { byId, setText, signed } from "./dom.js";

const ROOMY_TAGS = 3; // up to so many are all shown in full
const HOLD_S = 2; // a reason stays this long, so that it can be read while a fix flickers
const byName = new Intl.Collator(undefined, { numeric: true }).compare;

export class Lists {
  #tagRows = new Map();
  #anchorRows = new Map();
  #onChoose;

  constructor(onChoose) {
    this.#onChoose = onChoose;
  }

  show(world) {
    const tags = [...world.tags.values()].sort((a, b) => byName(a.name, b.name));
    const names = tags.map((tag) => tag.name);
    arrange(this.#tagRows, names, "tag").forEach((row, index) => {
      const tag = tags[index];
      row.onclick ??= () => this.#onChoose(tag.name);
      showTag(row, tag, tag.name === world.chosen, tags.length <= ROOMY_TAGS);
      showReason(row, tag, world.nowS);
    });
    const ids = world.anchors.map((anchor) => anchor.id);
    arrange(this.#anchorRows, ids, "anchor").forEach((row, i) => showAnchor(row, world.anchors[i]));

    const valid = tags.filter((tag) => tag.state === "valid").length;
    const good = world.anchors.filter((anchor) => anchor.grade === "good").length;
    const known = world.anchors.some((anchor) => anchor.grade !== "unknown");
    const whose = world.chosen === null ? "" : ` for ${world.chosen}`;
    byId("no-tags").hidden = tags.length > 0;
    setText(byId("tag-count"), tags.length ? `${valid} of ${tags.length} with a fix` : "");
    setText(byId("anchor-count"), known ? `${good} of ${ids.length} good${whose}` : "");
  }

  reveal(name) {
    this.#tagRows.get(name)?.scrollIntoView({ block: "nearest" });
  }
}

// The row of each key, in order. Rows are kept, so that focus and a selection survive.
function arrange(rows, keys, kind) {
  const list = byId(`${kind}s`);
  for (const [key, row] of rows) {
    if (!keys.includes(key)) {
      row.remove();
      rows.delete(key);
    }
  }
  return keys.map((key, index) => {
    if (!rows.has(key)) {
      rows.set(key, byId(`${kind}-row`).content.firstElementChild.cloneNode(true));
      list.insertBefore(rows.get(key), list.children[index] ?? null);
    }
    return rows.get(key);
  });
}

function showTag(row, tag, chosen, roomy) {
  const part = (name) => row.querySelector(`.${name}`);
  const quiet = tag.quiet_s < 120 ? `${tag.quiet_s} s` : `${Math.floor(tag.quiet_s / 60)} min`;
  const summaries = { valid: `${tag.speed.toFixed(1)} m/s`, invalid: "no valid fix", gone: `gone for ${quiet}` };
  row.className = `tag ${tag.state}${chosen || roomy ? " open" : ""}`;
  row.setAttribute("aria-pressed", chosen);
  row.style.setProperty("--colour", tag.colour);
  setText(part("name"), tag.name);
  setText(part("summary"), summaries[tag.state]);
  if (tag.state !== "valid") return;
  // Padded with figure spaces, so that the rows' numbers line up.
  setText(part("brief"), tag.position.map((m) => signed(m, 2).padStart(6, "\u2007")).join(" "));
  [...part("axes").children].forEach(({ children: [, value, sigma] }, axis) => {
    setText(value, signed(tag.position[axis], 2));
    setText(sigma, tag.sigma[axis] ? `± ${tag.sigma[axis].toFixed(2)}` : "");
  });
}

function showReason(row, { state, doubt }, nowS) {
  const isFresh = doubt && state !== "gone" && doubt.atS <= nowS && nowS < doubt.atS + HOLD_S;
  const when = state === "valid" ? "Just now: " : "";
  setText(row.querySelector(".words"), isFresh ? when + doubt.words : "");
  setText(row.querySelector(".remedy"), isFresh ? doubt.remedy : "");
}

function showAnchor(row, anchor) {
  const figures = [
    [anchor.rate_hz, 0, "Hz"],
    [anchor.level_dbm, 0, "dBm"],
    [anchor.residual_m, 2, "m"],
  ].filter(([value]) => value != null);
  const [, id, health, numbers] = row.children;
  const worded = ([value, decimals, unit]) => `${signed(value, decimals).padStart(decimals ? 5 : 3, "\u2007")} ${unit}`;
  row.className = `anchor ${anchor.grade}`;
  row.title = `At ${anchor.position.join(", ")} m`;
  setText(id, String(anchor.id));
  setText(health, anchor.health);
  setText(numbers, figures.slice(anchor.health.length > 8 ? -1 : 0).map(worded).join("  "));
}
