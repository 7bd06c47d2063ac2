// Draws the server's Vega-Lite specs, and reports what the reader selects in them.
import { el, fill } from "./dom.js";
import { Gestures } from "./gestures.js";
import { panelsOf } from "./targets.js";

const KEYS = "Arrow keys move, Shift extends, Enter selects, Page Up and Page Down change panel.";
const MOST_SVG_MARKS = 400;
// The schema names the oldest Vega-Lite that draws a spec, about which a newer one would warn.
// The page has its own tooltip, and Vega would work one out for each mark.
const UNUSED = ["$schema", "tooltip"];

export class Chart {
  view = null;
  #shape = null;
  #panels = null;
  #turn = 0;

  /** `onSelect` gets {column: condition}, and `onHighlight` a range of values, or null.
   * One of `many` is always a canvas, which spares the browser the layout of its marks. */
  constructor({ onSelect, onHighlight = (range) => this.set("highlight", range), many = false }) {
    Object.assign(this, { onSelect, onHighlight, many });
    this.node = el("div.chart");
    this.node.chart = this; // for tests, which read what was drawn
    this.gestures = new Gestures(this);
    this.replace(el("div.skeleton"));
  }

  get width() {
    return Math.min(Math.max(this.node.clientWidth, 200), 4000);
  }

  /** Puts a loading, empty or error state where the chart was. */
  replace(state) {
    this.#turn += 1;
    this.gestures.clear();
    this.view?.finalize();
    this.view = this.#shape = this.#panels = null;
    for (const name of ["tabindex", "role", "aria-label", "aria-description"]) this.node.removeAttribute(name);
    fill(this.node, state);
  }

  async draw(spec, axes) {
    const turn = ++this.#turn;
    const { datasets, params, ...rest } = spec;
    const marks = Math.max(...Object.values(datasets).map((rows) => rows.length));
    const renderer = this.many || datasets.cells || marks > MOST_SVG_MARKS ? "canvas" : "svg";
    const shape = JSON.stringify([rest, renderer], (key, value) => (UNUSED.includes(key) ? undefined : value));
    this.gestures.clear();
    if (shape === this.#shape) {
      for (const { name, value } of params) this.view.signal(name, value);
      for (const [name, rows] of Object.entries(datasets)) this.view.data(name, rows);
      await this.view.resize().runAsync();
    } else {
      const holder = el("div.drawing", { "aria-hidden": true });
      // `ast` interprets expressions, so the page needs no eval.
      const options = { renderer, ast: true, actions: false, tooltip: false, hover: false, defaultStyle: false };
      const { view } = await vegaEmbed(holder, { ...JSON.parse(shape)[0], datasets, params }, { mode: "vega-lite", ...options });
      if (turn !== this.#turn) return view.finalize();
      this.view?.finalize();
      [this.view, this.#shape] = [view, shape];
      fill(this.node, holder, this.gestures.cursor);
    }
    this.gestures.clear();
    [this.axes, this.#panels, this.hasLegend] = [axes, null, Boolean(datasets.strips)];
    Object.assign(this.node, { tabIndex: 0, role: "application", ariaLabel: spec.description, ariaDescription: KEYS });
    this.node.dispatchEvent(new Event("drawn", { bubbles: true }));
  }

  set(name, value) {
    if (this.view && this.hasLegend) this.view.signal(name, value).runAsync();
  }

  mark(interval) {
    this.set("marked", interval);
  }

  panels() {
    return this.view ? (this.#panels ??= panelsOf(this.view)) : [];
  }

  #frame() {
    const picture = this.node.querySelector(".marks");
    const { left, top, width } = picture.getBoundingClientRect();
    const own = picture.viewBox ? picture.viewBox.baseVal.width : picture.width / devicePixelRatio;
    return { left, top, scale: width / own };
  }

  fromWindow(x, y) {
    if (!this.view) return null;
    const { left, top, scale } = this.#frame();
    return { x: (x - left) / scale, y: (y - top) / scale };
  }

  toWindow(box) {
    const { left, top, scale } = this.#frame();
    return { left: left + box.left * scale, top: top + box.top * scale, width: box.width * scale, height: box.height * scale };
  }

  choose(kind, [one, other], adding) {
    if (kind === "legend") {
      const range = [Math.min(one.least, other.least), Math.max(one.most, other.most)];
      return this.onHighlight(one === other ? null : range);
    }
    const chosen = [selected(this.axes.x, one.across, other.across)];
    if (kind === "cells") chosen.push(selected(this.axes.y, one.up, other.up));
    if (chosen.some(Boolean)) this.onSelect(Object.fromEntries(chosen.filter(Boolean)), adding);
  }
}

/** The [column, condition] for a run of buckets. A run over the whole axis changes nothing. */
function selected({ column, conditions }, one, other) {
  const run = conditions.slice(Math.min(one, other), Math.max(one, other) + 1);
  if (run.length === conditions.length) return null;
  return [column, Array.isArray(run[0]) ? run.flat() : { ">=": run[0][">="], "<": run.at(-1)["<"] }];
}
