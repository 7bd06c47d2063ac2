// The parts of the page that speak of the release as a whole.
import { filterChips } from "../common/chips.js";
import { button } from "../common/controls.js";
import { Slot } from "../common/coordinator.js";
import { el, fill, icon } from "../common/dom.js";
import { epsilon, margin, plural, whole } from "../common/format.js";
import { addressOfChart, setFilter } from "./address.js";

function figure(name, value, rest) {
  return el("div", {}, el("dt", {}, name), el("dd", {}, el("strong", {}, value), el("small", {}, rest)));
}

export function summary({ listing, rows, columns, synopses, uncharted }) {
  const day = new Date(listing.published_at.replace(" ", "T")).toLocaleDateString("en-US", { dateStyle: "medium" });
  const unit = listing.privacy_unit;
  return [
    el("div", {}, el("h1", { tabIndex: -1 }, listing.release), el("p.muted", {}, `Published ${day} from ${listing.source}`)),
    el(
      "dl.figures",
      {},
      figure("Rows", whole(rows.count), margin(rows)),
      figure("Total ε", epsilon(listing.epsilon), unit ? `per ${unit}, up to ${plural(listing.max_rows, "row")}` : "per row"),
      figure("Columns", whole(columns.length), `in ${plural(synopses.length, "synopsis", "synopses")}`),
      uncharted.map((each) => figure(`Distinct ${each.name}`, whole(each.count), margin(each))),
    ),
  ];
}

export function heading(view) {
  const title = `${view.x}${view.y === null ? "" : ` × ${view.y}`}${view.by === null ? "" : ` by ${view.by}`}`;
  const back = el("a.button", { href: addressOfChart(view), "data-key": "overview" }, icon("back"), "Overview");
  return el("div.title", {}, back, el("h1", { tabIndex: -1 }, title));
}

/** A link for each synopsis of two or three columns, with the finest column along x. */
export function combinations(release, view) {
  const links = release.synopses
    .filter((synopsis) => synopsis.columns.length > 1)
    .map((synopsis) => {
      const names = synopsis.columns.toSorted((one, other) => release.column(other).cells - release.column(one).cells);
      const share = el("small", {}, `ε ${epsilon(synopsis.epsilon)}`);
      const properties = { href: addressOfChart(view, ...names), "data-key": JSON.stringify(names) };
      return el("a.panel.combination", properties, icon("grid"), el("span", {}, names.join(" × ")), share);
    });
  const text = "These columns share a synopsis, so they can filter each other and make heat maps.";
  return links.length > 0 && [el("h2", {}, "Published together"), el("p.muted", {}, text), el("div.row", {}, links)];
}

export class FilterBar {
  node = el("div.filters", { role: "region", "aria-label": "Filters" });
  #count = el("span.matching");
  #slot = new Slot(this.#count, {
    show: ({ rows }) => {
      const unknown = "No synopsis holds all these columns, so there is no joint count.";
      fill(this.#count, rows ? [el("strong", {}, whole(rows.count)), ` ${margin(rows)} rows match`] : unknown);
    },
    fail: () => fill(this.#count),
  });

  update({ release, filter }) {
    if (!Object.keys(filter).length) {
      this.#slot.drop();
      fill(this.#count);
      return fill(this.node, el("span.muted", {}, "Click or drag in a chart to zoom and filter the others."));
    }
    const clear = button("Clear all", () => setFilter({}), { kind: "quiet" });
    fill(this.node, filterChips(filter, setFilter), clear, this.#count);
    this.#slot.want("count", { release, filter });
  }
}
