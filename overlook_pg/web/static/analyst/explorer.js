// The large chart.
import { Chart } from "../common/chart.js";
import { button, iconButton } from "../common/controls.js";
import { Slot } from "../common/coordinator.js";
import { el, fill, onWidth } from "../common/dom.js";
import { exactly, sentence } from "../common/format.js";
import { key } from "../common/key.js";
import { note } from "../common/states.js";
import { downloadButtons, showSql } from "./actions.js";
import { go } from "./address.js";
import { notice } from "./editions.js";
import { drawFailure, drawReply, notesOf } from "./outcome.js";
import { select } from "./selection.js";
import { columnControls, displayControls, showsCdf } from "./toolbar.js";

const WIDENED = "The buckets were widened until they cleared the noise. Choose Buckets to override that.";

function keyFor(release, view, { statistic, pie }) {
  if (view.y !== null) {
    const doubt = view.doubt === "hide" ? "Hidden: too close to the noise" : "Whiter: less certain";
    return key(["blank", doubt], ["heat", "Drag on the legend to highlight cells"]);
  }
  if (pie) return el("div.key", {}, "Each share is a range that allows for the noise.");
  if (statistic === "mean") return key(["level", "Noisy mean in its 99% interval"], ["vague", "Vague"], ["unknown", "Too few rows to tell"]);
  return key(
    ["clear", `Noisy ${statistic}`],
    ["whisker", "99% interval"],
    ["noise", "Could be noise"],
    view.by === null && statistic === "count" && showsCdf(release, view) && ["curve", "Cumulative share"],
  );
}

function highlightChip({ highlight }, { statistic }) {
  if (!Array.isArray(highlight)) return null;
  const clear = iconButton("close", "Clear the highlight", () => go({ highlight: null }));
  return el("span.chip", {}, el("span", {}, `${sentence(statistic)}s ${highlight.map(exactly).join(" to ")}`), clear);
}

function rangeNote({ whole }, { opened }) {
  if (!whole && !opened.length) return null;
  const [text, label] = whole ? ["Showing the whole range.", "Fit to the rows"] : [opened.join(" "), "Show the whole range"];
  return el("div.opened", {}, note(text), button(label, () => go({ whole: !whole, highlight: null }), { kind: "quiet", "data-key": "whole" }));
}

export class Explorer {
  #view = null;

  constructor(release) {
    this.release = release;
    this.chart = new Chart({ onSelect: select, onHighlight: (highlight) => go({ highlight }) });
    [this.columns, this.display] = [el("div.controls"), el("div.controls")];
    const [notes, footer] = [el("div.notes"), el("footer")];
    const toolbar = el("div.toolbar", {}, this.columns, this.display);
    this.node = el("section.panel.explorer", { "aria-label": "Chart" }, toolbar, this.chart.node, notes, footer);
    this.slot = new Slot(this.node, {
      urgent: true,
      show: async (reply, asked) => {
        notice(release, reply);
        await drawReply(this.chart, reply);
        const warnings = [reply.instead, ...Object.values(reply.unfiltered)].map((reason) => reason && note(reason, "warning"));
        fill(notes, warnings, reply.spec && rangeNote(asked, reply), notesOf(reply), reply.widened && note(WIDENED));
        const sql = button("SQL", () => showSql(asked, reply.sql), { kind: "quiet", symbol: "code" });
        const actions = el("div.actions", {}, sql, reply.spec && downloadButtons(asked, "quiet"));
        fill(footer, reply.spec && [keyFor(release, asked, reply), highlightChip(asked, reply)], actions);
      },
      fail: (error) => {
        drawFailure(this.chart, this.slot, error);
        [notes, footer].forEach((node) => fill(node));
      },
    });
    onWidth(this.chart.node, () => this.#ask());
  }

  update(view) {
    const before = this.#view;
    this.#view = view;
    this.node.hidden = view.x === null;
    if (view.x === null) {
      this.slot.drop();
      return this.chart.replace(el("div.skeleton"));
    }
    // A zoom changes no control.
    const settings = (each) => JSON.stringify({ ...each, filter: null, highlight: null });
    if (settings(before) !== settings(view)) {
      fill(this.columns, columnControls(this.release, view));
      fill(this.display, displayControls(this.release, view, this.chart));
    }
    this.#ask();
  }

  #ask() {
    if (this.node.hidden || !this.node.isConnected) return;
    const { width } = this.chart;
    this.slot.want("chart", { ...this.#view, width, height: width < 560 ? 250 : 350 });
  }
}
