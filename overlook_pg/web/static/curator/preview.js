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

/** Whether some synopsis holds all these columns, with this measure or with none. */
function holds({ synopses, growth }, names, wanted) {
  const others = names.filter((name) => name !== growth?.column);
  return synopses.some(({ kind, columns, measure }) => kind !== "distinct" && measure === wanted && others.every((name) => columns.includes(name)));
}

/** The nearest to what is wanted that the policy answers. */
function subjectFor(report, wanted) {
  const names = report.columns.map(({ name }) => name);
  const known = wanted.names.filter((name) => names.includes(name));
  const candidates = [known, known.slice(0, 1), ...names.map((name) => [name])].filter((each) => each.length);
  const subjects = [wanted.measure, null].flatMap((measure) => candidates.map((each) => ({ names: each, measure })));
  return subjects.find((subject) => holds(report, subject.names, subject.measure));
}

export class Preview {
  #wanted = { names: [], measure: null };
  #finestFirst = false;
  #subject = this.#wanted;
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
    session.on("edited", () => this.#awaitCheck());
    onWidth(this.node, () => this.#ask());
  }

  /** Turns to these columns, as soon as the policy holds them. Without any, it keeps those on show. */
  open(names, measure) {
    this.#turnTo({ names: names?.slice(0, 2) ?? this.#subject.names, measure }, names !== null);
  }

  #turnTo(wanted, finestFirst = false) {
    [this.#wanted, this.#finestFirst] = [wanted, finestFirst];
    this.#ask();
  }

  /** Finding what "auto" stands for reads the table, which takes a while. */
  #awaitCheck() {
    const { pending, report } = this.session;
    if (pending && report) this.node.classList.add("stale");
    if (pending && !report) this.#cover(emptyState("Trying the policy", "This spends nothing. A large table may take a while."));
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
      this.slot.drop(!report);
      if (!report) fill(this.#controls);
      return report || this.#cover(emptyState("No preview yet", "The charts appear as soon as the policy is complete."));
    }
    const cells = (name) => report.columns.find((column) => column.name === name)?.cells ?? 0;
    if (this.#finestFirst) this.#wanted.names.sort((one, other) => cells(other) - cells(one));
    const subject = subjectFor(report, this.#wanted);
    if (!subject) {
      this.slot.drop();
      return this.#cover(emptyState("Nothing to draw", report.discovery ? "No column has enough rows to be found privately at this ε." : "Add a synopsis of a column to see its chart."));
    }
    if (JSON.stringify(subject.names) !== JSON.stringify(this.#subject.names)) this.#filter = {};
    this.#subject = subject;
    this.#drawControls(report);
    const [x, y = null] = subject.names;
    const wasHidden = this.sides.hidden;
    this.sides.hidden = false; // to measure it
    const { width } = this.charts.noisy;
    this.sides.hidden = wasHidden;
    const [measure = null] = report.measures.filter(({ name }) => name === subject.measure).map(({ name, low, high }) => ({ name, low, high }));
    this.slot.want("preview", { policy: verdict.policy, x, y, measure, filter: this.#filter, log: this.#log, width });
  }

  #drawControls(report) {
    const setLog = (log) => {
      this.#log = log;
      this.#ask();
    };
    const { names: [x, y = null], measure } = this.#subject;
    const offer = (part, fits, text = (name) => name) => report[part].filter(({ name }) => fits(name)).map(({ name }) => [name, text(name)]);
    const means = offer("measures", (name) => report.columns.some((column) => holds(report, [column.name], name)), (name) => `Mean of ${name}`);
    const seconds = offer("columns", (name) => name !== x && holds(report, [x, name], measure));
    const turnTo = (across, up, shown) => this.#turnTo({ names: up === null || up === across ? [across] : [across, up], measure: shown });
    fill(
      this.#controls,
      means.length > 0 && select("Show", [[null, "Rows"], ...means], measure, (name) => turnTo(x, y, name)),
      labelled("By", select("Preview", offer("columns", (name) => holds(report, [name], measure)), x, (name) => turnTo(name, y, measure))),
      seconds.length > 0 && labelled("and", select("Second column of the preview", [[null, "No other"], ...seconds], y, (name) => turnTo(x, name, measure))),
      measure === null && toggle("Log scale", this.#log, setLog),
      filterChips(this.#filter, (filter) => this.#setFilter(filter)),
      button("Read the table again", () => this.#rescan(), { kind: "quiet.push", symbol: "again" }),
    );
  }

  async #rescan() {
    try {
      await post("rescan");
      this.slot.drop();
      this.gauges.rows.drop();
      this.session.check();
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

  async #show(reply, { y, measure }) {
    if (!reply.noisy) return this.#cover(emptyState("Nothing in this range", "Remove the zoom above to see every cell."));
    [this.#state.hidden, this.sides.hidden] = [true, false];
    for (const side of ["exact", "noisy"]) await this.charts[side].draw(reply[side], reply.axes);
    this.gauges.showError(reply);
    const bars = measure ? [["level", "99% interval"], ["vague", "Vague"], ["unknown", "Too few rows to tell"]] : [["whisker", "99% interval"], ["noise", "Could be noise"]];
    const marks = y === null ? bars : [["blank", "Hidden: too close to the noise"]];
    const lost = `${whole(reply.lost)} rows (${percent(reply.lost, reply.total)}) lie in buckets that noise could explain.`;
    fill(this.#footer, key(...marks), reply.lost > 0 && note(lost));
  }
}
