// True and noisy counts, side by side.
import { post } from "../common/api.js";
import { Chart } from "../common/chart.js";
import { filterChips } from "../common/chips.js";
import { button, labelled, select, toggle } from "../common/controls.js";
import { Slot } from "../common/coordinator.js";
import { el, fill, onWidth } from "../common/dom.js";
import { percent, whole } from "../common/format.js";
import { key } from "../common/key.js";
import { emptyState, errorState, explained, note, toast } from "../common/states.js";

/** Each column, and each pair, that some synopsis holds. */
function subjectsOf(report) {
  const held = report.synopses.filter(({ kind }) => kind === "counts").map(({ columns }) => columns);
  const cells = new Map(report.columns.map(({ name, cells }) => [name, cells]));
  const pairs = held.flatMap((names) => names.flatMap((one, at) => names.slice(at + 1).map((other) => [one, other])));
  const finestFirst = (pair) => pair.toSorted((one, other) => cells.get(other) - cells.get(one) || (one < other ? -1 : 1));
  const subjects = [...held.flat().map((name) => [name]), ...pairs.map(finestFirst)];
  return [...new Map(subjects.map((names) => [JSON.stringify(names), names])).values()];
}

export class Preview {
  #wanted = [];
  #subject = [];
  #filter = {};
  #log = false;
  #controls = el("div.toolbar");
  #footer = el("footer");
  #state = el("div.cover", { hidden: true });

  constructor(session, gauges) {
    Object.assign(this, { session, gauges });
    const onSelect = (chosen) => this.#setFilter({ ...this.#filter, ...chosen });
    this.charts = { exact: new Chart({ onSelect }), noisy: new Chart({ onSelect }) };
    const side = (name, title, text) =>
      el("figure", { "data-side": name }, el("figcaption", {}, el("strong", {}, title), el("span.muted", {}, text)), this.charts[name].node);
    this.sides = el("div.sides", {}, side("exact", "True", "Only you see this"), side("noisy", "Noisy", "What analysts would see"));
    this.node = el("section.panel.preview", { "aria-label": "Preview" }, this.#controls, this.sides, this.#state, this.#footer);
    this.slot = new Slot(this.node, {
      urgent: true,
      show: (reply, asked) => this.#show(reply, asked),
      fail: (error) => this.#cover(errorState(error, () => this.slot.refresh())),
    });
    session.on("checked", () => this.#ask());
    onWidth(this.node, () => this.#ask());
  }

  /** Turns to these columns, as soon as the policy holds them. */
  open(names) {
    this.#wanted = names.slice(0, 2);
    this.#ask();
  }

  #setFilter(filter) {
    this.#filter = filter;
    this.#ask();
  }

  #ask() {
    const { verdict, report, pending } = this.session;
    if (pending) return;
    this.node.classList.toggle("stale", !verdict.report && Boolean(report));
    if (!verdict.report) {
      this.slot.drop(false);
      return report || this.#cover(emptyState("No preview yet", "The charts appear as soon as the policy is complete."));
    }
    const subjects = subjectsOf(report);
    if (!subjects.length) {
      this.slot.drop();
      return this.#cover(emptyState("Nothing to draw", "Add a synopsis of a column to see its chart."));
    }
    const isWanted = (names) => names.length === this.#wanted.length && names.every((name) => this.#wanted.includes(name));
    const subject = subjects.find(isWanted) ?? subjects[0];
    if (JSON.stringify(subject) !== JSON.stringify(this.#subject)) this.#filter = {};
    this.#subject = subject;
    this.#drawControls(subjects);
    const [x, y = null] = subject;
    const wasHidden = this.sides.hidden;
    this.sides.hidden = false; // to measure it
    const { width } = this.charts.noisy;
    this.sides.hidden = wasHidden;
    this.slot.want("preview", { policy: verdict.policy, x, y, filter: this.#filter, log: this.#log, width });
  }

  #drawControls(subjects) {
    const setLog = (log) => {
      this.#log = log;
      this.#ask();
    };
    const options = subjects.map((names) => [names, names.join(" × ")]);
    fill(
      this.#controls,
      labelled("Preview", select("Preview", options, this.#subject, (names) => this.open(names))),
      toggle("Log scale", this.#log, setLog),
      filterChips(this.#filter, (filter) => this.#setFilter(filter)),
      button("Read the table again", () => this.#rescan(), { kind: "quiet.push", symbol: "again" }),
    );
  }

  async #rescan() {
    try {
      await post("rescan");
      this.slot.refresh();
      this.gauges.rows.refresh();
    } catch (error) {
      toast(explained(error));
    }
  }

  #cover(state) {
    fill(this.#state, state);
    fill(this.#footer);
    [this.#state.hidden, this.sides.hidden] = [false, true];
    this.gauges.showError(null);
  }

  async #show(reply, { y }) {
    if (!reply.noisy) return this.#cover(emptyState("Nothing in this range", "Remove the zoom above to see every cell."));
    [this.#state.hidden, this.sides.hidden] = [true, false];
    for (const side of ["exact", "noisy"]) await this.charts[side].draw(reply[side], reply.axes);
    this.gauges.showError(reply);
    const marks = y === null ? [["whisker", "99% interval"], ["noise", "Could be noise"]] : [["blank", "Hidden: could be noise"]];
    const lost = `${whole(reply.lost)} rows (${percent(reply.lost, reply.total)}) lie in buckets that noise could explain.`;
    fill(this.#footer, key(...marks), reply.lost > 0 && note(lost));
  }
}
