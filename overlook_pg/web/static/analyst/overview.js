// The parts of the page that speak of the release as a whole.
import { el, icon } from "../common/dom.js";
import { counted, edge, epsilon, exactly, plural, powerOfTen, whole } from "../common/format.js";
import { addressOfChart } from "./address.js";

const DELTA = "δ is the small chance allowed for the guarantee of ε to fail. In return there is less noise.";

function figure(name, value, rest, title) {
  return el("div", { title }, el("dt", {}, name), el("dd", {}, el("strong", {}, value), rest && el("small", {}, rest)));
}

const day = (moment) => new Date(moment.replace(" ", "T")).toLocaleDateString("en-US", { dateStyle: "medium" });

function freshness({ period_column, closed_through, refreshed_at }) {
  if (!period_column) return null;
  const reach = edge(closed_through.replace(/[+-]\d\d(:\d\d)*$/, (zone) => (closed_through.includes(":") ? "" : zone)));
  const title = `Later periods are not closed yet. The last closed one ends at ${closed_through}.`;
  return el("p.fresh", { title }, icon("again"), `Rows with ${period_column} before ${reach} · refreshed ${day(refreshed_at)}`);
}

function protection({ unit, privacy_unit, max_rows, period_column }) {
  const limit = privacy_unit ? `, of whom up to ${plural(max_rows, "row is", "rows are")} counted${period_column ? " in each" : ""}` : "";
  return `Protects ${unit ?? `one ${privacy_unit ?? "row"}`}${limit}`;
}

export function summary({ listing, rows, columns, synopsisCount, uncharted }) {
  const origin = `Published ${day(listing.published_at)} from ${listing.source} · ${protection(listing)}`;
  return [
    el("div", {}, el("h1", { tabIndex: -1 }, listing.release), el("p.muted", {}, origin), freshness(listing)),
    el(
      "dl.figures",
      {},
      figure("Rows", ...counted(rows)),
      figure("Total ε", epsilon(listing.epsilon)),
      Number(listing.delta) > 0 && figure("δ", powerOfTen(listing.delta), null, DELTA),
      figure("Columns", whole(columns.length), `in ${plural(synopsisCount, "synopsis", "synopses")}`),
      uncharted.map((each) => figure(`Distinct ${each.name}`, ...counted(each))),
    ),
  ];
}

export function heading({ listing }, view) {
  const title = `${view.x}${view.y === null ? "" : ` × ${view.y}`}${view.by === null ? "" : ` by ${view.by}`}`;
  const back = el("a.button", { href: addressOfChart(view), "data-key": "overview" }, icon("back"), "Overview");
  return [el("div.title", {}, back, el("h1", { tabIndex: -1 }, title)), freshness(listing)];
}

export const clamping = ({ name, low, high }) => `Values of ${name} are clamped to [${exactly(low)}, ${exactly(high)}].`;

function rule({ listing: { together }, period, measures }, listed) {
  const filters = ["no filter", "any one filter", "any two filters"];
  return [
    together > 1 && `Any ${together} columns can be asked together, so every chart follows ${filters[together - 1]}.`,
    together > 1 && measures.length > 0 && `With a mean or a sum, it follows ${filters[together - 2]}.`,
    period && `Every chart can ${together > 1 ? "also " : ""}be cut by ${period}.`,
    listed && `These columns ${together > 1 ? "also " : ""}share a synopsis, so they can filter each other and make heat maps.`,
  ].filter(Boolean);
}

/** A link for each set of columns that `together` does not cover, with the finest column along x. */
export function combinations(release, view) {
  const links = release.synopses
    .filter((synopsis) => synopsis.columns.length > (release.listing.together ?? 1))
    .map((synopsis) => {
      const names = synopsis.columns.toSorted((one, other) => release.column(other).cells - release.column(one).cells);
      const share = !Number(release.listing.delta) && el("small", {}, `ε ${epsilon(synopsis.epsilon)}`);
      const properties = { href: addressOfChart(view, ...names), "data-key": JSON.stringify(names) };
      return el("a.panel.combination", properties, icon("grid"), el("span", {}, names.join(" × ")), share);
    });
  const text = rule(release, links.length > 0).join(" ");
  return text && [el("h2", {}, "Published together"), el("p.muted", {}, text), el("div.row", {}, links)];
}
