// Pointing at buckets and selecting runs of them, by mouse, touch or keyboard. Nothing here makes a query.
import { el } from "./dom.js";
import { nearest, neighbour, panelAt, union } from "./targets.js";
import { hideTooltip, showTooltip } from "./tooltip.js";

const STEPS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const PANEL_STEPS = { PageUp: -1, PageDown: 1 };

export class Gestures {
  cursor = el("div.cursor", { hidden: true });
  panel = null;
  box = null; // under the pointer
  anchor = null; // where the selection began
  looking = false; // a first tap only shows the count

  constructor(chart) {
    this.chart = chart;
    const on = (type, listener) => chart.node.addEventListener(type, listener);
    on("pointerdown", (event) => this.press(event));
    on("pointermove", (event) => this.move(event));
    on("pointerup", (event) => this.release(event));
    on("pointercancel", () => this.clear());
    on("pointerleave", (event) => event.pointerType !== "touch" && !this.anchor && this.clear());
    on("blur", () => this.clear());
    on("keydown", (event) => this.key(event));
  }

  press(event) {
    if (event.button !== 0) return;
    const before = this.box;
    this.anchor = null;
    this.move(event);
    if (!this.box) return;
    this.looking = event.pointerType === "touch" && before !== this.box;
    this.anchor = this.box;
    this.chart.node.setPointerCapture(event.pointerId);
  }

  move(event) {
    const point = this.chart.fromWindow(event.clientX, event.clientY);
    if (!point) return;
    if (!event.buttons) this.anchor = null;
    if (!this.anchor) this.panel = panelAt(this.chart.panels(), point);
    const box = this.panel && nearest(this.panel, point);
    if (box) this.point(box, { x: event.clientX, y: event.clientY });
    else this.clear();
  }

  release(event) {
    if (this.anchor && !(this.looking && this.anchor === this.box)) this.choose(event);
    this.anchor = null;
  }

  key(event) {
    const panels = this.chart.panels();
    if (!panels.length || event.altKey || event.metaKey) return;
    if (event.key === "Escape") return this.clear();
    if ((event.key === "Enter" || event.key === " ") && this.box) {
      this.choose(event);
    } else if (event.key in PANEL_STEPS && this.panel) {
      this.anchor = null;
      this.panel = panels.at((panels.indexOf(this.panel) + PANEL_STEPS[event.key]) % panels.length);
      this.point(this.panel.boxes[0]);
    } else if (event.key in STEPS || event.key === "Home" || event.key === "End") {
      this.panel ??= panels.find((panel) => panel.kind !== "legend");
      this.anchor = event.shiftKey ? (this.anchor ?? this.box) : null;
      const { boxes } = this.panel;
      const stepped = this.box && event.key in STEPS && neighbour(this.panel, this.box, ...STEPS[event.key]);
      this.point(stepped || boxes.at(event.key === "End" ? -1 : 0));
    } else {
      return;
    }
    event.preventDefault();
  }

  point(box, pointer) {
    const changed = box !== this.box;
    this.box = box;
    const ranging = this.anchor && this.anchor !== box && this.panel.kind !== "pie";
    const area = this.chart.toWindow(ranging ? union(this.anchor, box) : box);
    const frame = this.chart.node.getBoundingClientRect();
    Object.assign(this.cursor, { hidden: false, className: `cursor ${ranging ? "range" : this.panel.kind}` });
    Object.assign(this.cursor.style, {
      left: `${area.left - frame.left}px`,
      top: `${area.top - frame.top}px`,
      width: `${area.width}px`,
      height: `${area.height}px`,
    });
    const { x, y } = pointer ?? { x: area.left + area.width, y: area.top + Math.min(area.height / 2, 80) };
    showTooltip(box.datum, x, y, !pointer);
    if (changed && this.panel.kind === "cells") this.chart.mark([box.datum.ci_low, box.datum.ci_high]);
  }

  choose(event) {
    const { kind } = this.panel;
    const ends = [(kind === "pie" ? this.box : (this.anchor ?? this.box)).datum, this.box.datum];
    const adding = event.ctrlKey || event.metaKey || (event.shiftKey && event.type === "pointerup");
    this.clear();
    this.chart.choose(kind, ends, adding);
  }

  clear() {
    if (this.box) {
      hideTooltip();
      if (this.panel?.kind !== "bars") this.chart.mark(null);
    }
    this.cursor.hidden = true;
    this.panel = this.box = this.anchor = null;
  }
}
