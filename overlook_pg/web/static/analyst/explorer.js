// The large chart.
import { Chart } from "../common/chart.js";
import { button, iconButton } from "../common/controls.js";
import { Slot } from "../common/coordinator.js";
import { el, fill, onWidth } from "../common/dom.js";
import { whole } from "../common/format.js";
import { key } from "../common/key.js";
import { note } from "../common/states.js";
import { downloadButtons, showSql } from "./actions.js";
import { go } from "./address.js";
import { drawFailure, drawReply, notesOf } from "./outcome.js";
import { select } from "./selection.js";
import { columnControls, displayControls, showsCdf } from "./toolbar.js";

const WIDENED = "The buckets were widened until the counts cleared the noise. Choose Buckets to override that.";

function keyFor(release, view) {
  if (view.y !== null) {
    const doubt = view.doubt === "hide" ? "Hidden: too close to the noise" : "Whiter: less certain";
    return key(["blank", doubt], ["heat", "Drag on the legend to highlight cells"]);
  }
  if (view.pie && view.by === null) return el("div.key", {}, "Each share is a range that allows for the noise.");
  return key(
    ["clear", "Noisy count"],
    ["whisker", "99% interval"],
    ["noise", "Could be noise"],
    view.by === null && showsCdf(release, view) && ["curve", "Cumulative share"],
  );
}

function highlightChip({ highlight }) {
  if (!Array.isArray(highlight)) return null;
  const clear = iconButton("close", "Clear the highlight", () => go({ highlight: null }));
  return el("span.chip", {}, el("span", {}, `Counts ${highlight.map(whole).join(" to ")}`), clear);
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
        await drawReply(this.chart, reply);
        const unfiltered = Object.values(reply.unfiltered).map((reason) => note(reason, "warning"));
        fill(notes, unfiltered, notesOf(reply), reply.widened && note(WIDENED));
        const sql = button("SQL", () => showSql(asked, reply.sql), { kind: "quiet", symbol: "code" });
        const actions = el("div.actions", {}, sql, reply.spec && downloadButtons(asked, "quiet"));
        fill(footer, reply.spec && [keyFor(release, asked), highlightChip(asked)], actions);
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
