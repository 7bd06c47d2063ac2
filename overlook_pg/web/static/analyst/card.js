// One column's small chart and facts. It asks only while it is near the screen.
import { Chart } from "../common/chart.js";
import { iconButton } from "../common/controls.js";
import { Slot } from "../common/coordinator.js";
import { el, fill, icon, onWidth } from "../common/dom.js";
import { edge, epsilon, margin, plural, whole } from "../common/format.js";
import { note } from "../common/states.js";
import { showSql } from "./actions.js";
import { addressOfChart } from "./address.js";
import { drawFailure, drawReply, notesOf } from "./outcome.js";
import { select } from "./selection.js";

const HEIGHT = 104;

function extent({ kind, low, max, step, cells, timezone }) {
  if (kind === "values") return plural(cells, "category", "categories");
  const range = max === null ? `From ${edge(low)}` : `${edge(low)} to ${edge(max)}`;
  const grain = kind === "steps" ? `step ${step}` : plural(cells, "cell");
  return `${range} · ${grain}${timezone && timezone !== "UTC" ? ` · ${timezone}` : ""}`;
}

function fact(name, value, rest, title) {
  return el("div", { title }, el("dt", {}, name), el("dd", {}, value, rest && el("small", {}, ` ${rest}`)));
}

/** Where noise could explain the count, only its upper bound says anything. */
function countFact(name, estimate, meaning) {
  const title = `${meaning}: ${whole(estimate.count)} ${margin(estimate)}`;
  if (estimate.ci_low > 0) return fact(name, whole(estimate.count), margin(estimate), title);
  return fact(name, estimate.ci_high > 0 ? `0 to ${whole(estimate.ci_high)}` : "about 0", null, title);
}

function epsilonFact(release, name) {
  const synopses = release.holding(name);
  const total = synopses.reduce((sum, synopsis) => sum + Number(synopsis.epsilon), 0);
  const parts = synopses.map((synopsis) => `${synopsis.columns.join(" × ")}: ${epsilon(synopsis.epsilon)}`);
  return fact("ε", epsilon(total), synopses.length > 1 && `in ${synopses.length} synopses`, parts.join("\n"));
}

function ignoredNote(reasons) {
  const names = Object.keys(reasons).join(", ");
  const title = Object.values(reasons).join("\n");
  return Object.keys(reasons).length ? Object.assign(note(`Ignores ${names}: no shared synopsis`, "warning"), { title }) : null;
}

export class Card {
  #view = null;
  #near = false;

  constructor(release, column) {
    this.name = column.name;
    this.chart = new Chart({ onSelect: select });
    this.link = el("a", { "aria-label": `Explore ${column.name}` }, el("span", {}, column.name), icon("expand"));
    const tools = el("span.push");
    const notes = el("div.notes");
    const facts = el("dl.facts", {}, epsilonFact(release, column.name));
    const header = el("header", {}, el("h3", {}, this.link), el("span.tag", {}, column.type), tools);
    const range = el("p.extent", { title: extent(column) }, extent(column));
    const subtitle = el("div", {}, range);
    this.node = el("article.panel.card", { "data-column": column.name }, header, subtitle, this.chart.node, notes, facts);
    this.slot = new Slot(this.node, {
      show: async (reply, asked) => {
        await drawReply(this.chart, reply);
        // In the range's place, so that a click moves no chart from under the pointer.
        fill(subtitle, ignoredNote(reply.unfiltered) ?? range);
        this.node.classList.toggle("ignoring", !range.parentNode);
        fill(notes, notesOf(reply));
        fill(tools, iconButton("code", `SQL and downloads for ${column.name}`, () => showSql(asked, reply.sql)));
        fill(
          facts,
          epsilonFact(release, column.name),
          countFact("Missing", reply.missing, "NULL, or outside the published range"),
          reply.distinct && countFact("Distinct", reply.distinct, "In the whole release"),
        );
      },
      fail: (error) => {
        drawFailure(this.chart, this.slot, error);
        fill(subtitle, range);
        this.node.classList.remove("ignoring");
        [notes, tools].forEach((node) => fill(node));
        fill(facts, epsilonFact(release, column.name));
      },
    });
    onWidth(this.chart.node, () => this.#ask());
    const watch = (entries) => {
      this.#near = entries.at(-1).isIntersecting;
      this.#ask();
    };
    new IntersectionObserver(watch, { rootMargin: "200px" }).observe(this.node);
  }

  update(view) {
    this.#view = view;
    this.link.href = addressOfChart(view, this.name);
    this.node.hidden = [view.x, view.y].includes(this.name);
    this.node.classList.toggle("filtering", Object.hasOwn(view.filter, this.name));
    this.#ask();
  }

  #ask() {
    if (!this.#near || this.node.hidden || !this.node.isConnected) return this.slot.drop(false);
    const { release, filter } = this.#view;
    this.slot.want("chart", { release, x: this.name, filter, compact: true, width: this.chart.width, height: HEIGHT });
  }
}
