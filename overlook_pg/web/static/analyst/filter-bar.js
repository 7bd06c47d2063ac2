// What all the charts share: the quantity on show, the period and the filter.
import { filterChips, without } from "../common/chips.js";
import { button, labelled, select } from "../common/controls.js";
import { Slot } from "../common/coordinator.js";
import { el, fill } from "../common/dom.js";
import { counted, sentence } from "../common/format.js";
import { go, setFilter } from "./address.js";
import { clamping } from "./overview.js";

function quantityControl({ measures }, view) {
  if (!measures.length && view.measure === null) return null;
  const choices = ["mean", "sum"].flatMap((statistic) => measures.map(({ name }) => ({ statistic, measure: name })));
  const options = choices.map((choice) => [choice, `${sentence(choice.statistic)} of ${choice.measure}`]);
  const rows = { statistic: "mean", measure: null };
  const current = view.measure === null ? rows : choices.find((each) => each.measure === view.measure && each.statistic === view.statistic);
  return labelled("Show", select("Show", [[rows, "Rows"], ...options], current, (choice) => go({ ...choice, highlight: null })));
}

function periodControl({ period, periods }, { filter }) {
  if (!period) return null;
  const wanted = Object.hasOwn(filter, period) ? JSON.stringify(filter[period]) : null;
  const options = periods.map(({ label, condition }) => [JSON.stringify(condition), label]);
  const choose = (chosen) => setFilter({ ...without(filter, period), ...(chosen && { [period]: JSON.parse(chosen) }) });
  return labelled("Period", select("Period", [[null, "All closed periods"], ...options], wanted, choose));
}

function totals({ rows, measured, uncharted }, filtered) {
  const figure = (before, value, after) => el("span", {}, before, el("strong", {}, value), after);
  const count = (estimate, what) => figure("", counted(estimate)[0], ` ${counted(estimate)[1]} ${what}`);
  const unknown = el("span", {}, "No synopsis holds all these columns, so there is no joint count.");
  return [
    measured?.value && figure(`${sentence(measured.title)} `, measured.value, ` ± ${measured.margin}`),
    measured && !measured.value && el("span", {}, "Too few rows for a mean"),
    uncharted.map((each) => count(each, `distinct ${each.name}`)),
    filtered && (rows ? count(rows, "rows match") : unknown),
  ];
}

export class FilterBar {
  node = el("div.filters", { role: "region", "aria-label": "Filters" });
  #totals = el("span.matching");
  #slot = new Slot(this.#totals, {
    show: (reply, { filter }) => fill(this.#totals, totals(reply, Object.keys(filter).length > 0)),
    fail: () => fill(this.#totals),
  });

  constructor(release) {
    this.release = release;
  }

  update(view) {
    const { release, filter, measure, statistic } = view;
    const filtered = Object.keys(filter).length > 0;
    const shown = this.release.measure(measure);
    const hint = shown ? clamping(shown) : !filtered && "Click or drag in a chart to zoom and filter the others.";
    fill(
      this.node,
      quantityControl(this.release, view),
      periodControl(this.release, view),
      filterChips(filter, setFilter),
      filtered && button("Clear all", () => setFilter({}), { kind: "quiet" }),
      hint && el("span.muted", {}, hint),
      this.#totals,
    );
    if (filtered || measure !== null) return this.#slot.want("count", { release, filter, measure, statistic });
    this.#slot.drop();
    fill(this.#totals);
  }
}
