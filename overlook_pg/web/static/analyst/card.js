// One column's small chart and facts. It asks only while it is near the screen.
import { Chart } from "../common/chart.js";
import { iconButton } from "../common/controls.js";
import { Slot } from "../common/coordinator.js";
import { el, fill, icon, onWidth } from "../common/dom.js";
import { counted, edge, epsilon, margin, plural, sentence, whole } from "../common/format.js";
import { note } from "../common/states.js";
import { showSql } from "./actions.js";
import { addressOfChart } from "./address.js";
import { notice } from "./editions.js";
import { drawFailure, drawReply, notesOf } from "./outcome.js";
import { select } from "./selection.js";

const HEIGHT = 104;
const BATCH = 5;

function extent({ name, kind, low, max, step, cells, timezone, clamp, other }, release) {
  if (kind === "values") {
    return other === null ? plural(cells, "category", "categories") : `${plural(cells - 1, "category", "categories")} · the rest in “${other}”`;
  }
  const range = max === null ? `from ${edge(low)}` : `${edge(low)} to ${edge(max)}`;
  const grain = kind === "steps" ? `step ${step}` : plural(cells, "cell");
  const reach = name === release.period ? `Periods of ${step}` : `${sentence(`${clamp ? "clamped " : ""}${range}`)} · ${grain}`;
  return `${reach}${timezone && timezone !== "UTC" ? ` · ${timezone}` : ""}`;
}

function fact(name, value, rest, title) {
  return el("div", { title }, el("dt", {}, name), el("dd", {}, value, rest && el("small", {}, ` ${rest}`)));
}

const countFact = (name, estimate, meaning) => fact(name, ...counted(estimate), `${meaning}: ${whole(estimate.count)} ${margin(estimate)}`);

/** Shares of ε say something only where they add up, and where there are few. */
function epsilonFact(release, name) {
  const synopses = release.holding(name);
  if (Number(release.listing.delta) || release.listing.together || release.period) return null;
  const total = synopses.reduce((sum, synopsis) => sum + Number(synopsis.epsilon), 0);
  const parts = synopses.map((synopsis) => `${synopsis.columns.join(" × ")}: ${epsilon(synopsis.epsilon)}`);
  return fact("ε", epsilon(total), synopses.length > 1 && `in ${synopses.length} synopses`, parts.join("\n"));
}

function ignoredNote({ unfiltered, instead }) {
  const ignored = [instead && "the measure", ...Object.keys(unfiltered)].filter(Boolean).join(", ");
  const title = [instead, ...Object.values(unfiltered)].filter(Boolean).join("\n");
  return ignored ? Object.assign(note(`Ignores ${ignored}: no shared synopsis`, "warning"), { title }) : null;
}

const distinctMeaning = ({ by }) => (by.length ? `In the chosen ${by.join(" and ")}, whatever else is filtered` : "In the whole release");

export class Card {
  #view = null;
  #near = false;
  #width = null; // kept, because each reading lays the page out again

  constructor(release, column) {
    this.name = column.name;
    this.chart = new Chart({ onSelect: select, many: true });
    this.link = el("a", { "aria-label": `Explore ${column.name}` }, el("span", {}, column.name), icon("expand"));
    const tools = el("span.push");
    const notes = el("div.notes");
    const facts = el("dl.facts", {}, epsilonFact(release, column.name));
    const header = el("header", {}, el("h3", {}, this.link), el("span.tag", {}, column.type), tools);
    const range = el("p.extent", {}, extent(column, release));
    const subtitle = el("div", {}, range);
    this.node = el("article.panel.card", { "data-column": column.name }, header, subtitle, this.chart.node, notes, facts);
    const batch = release.listing.storage === "snapshot" ? BATCH : 1; // each chart of a virtual release is a scan
    this.slot = new Slot(this.node, {
      batch,
      show: async (reply, asked) => {
        notice(release, reply);
        await drawReply(this.chart, reply);
        range.textContent = `${extent(column, release)}${reply.opened.length ? " · tail hidden" : ""}`;
        range.title = [extent(column, release), ...reply.opened].join("\n");
        // In the range's place, so that a click moves no chart from under the pointer.
        fill(subtitle, ignoredNote(reply) ?? range);
        this.node.classList.toggle("ignoring", !range.parentNode);
        fill(notes, notesOf(reply));
        fill(tools, iconButton("code", `SQL and downloads for ${column.name}`, () => showSql(asked, reply.sql)));
      },
      fail: (error) => {
        drawFailure(this.chart, this.slot, error);
        fill(subtitle, range);
        this.node.classList.remove("ignoring");
        [notes, tools].forEach((node) => fill(node));
      },
    });
    const missing = column.clamp || column.other !== null ? "NULL" : "NULL, or outside the published range";
    this.factSlot = new Slot(facts, {
      batch,
      patient: true,
      show: (reply) =>
        fill(
          facts,
          epsilonFact(release, column.name),
          column.name !== release.period && countFact("Missing", reply.missing, missing),
          reply.distinct && countFact("Distinct", reply.distinct, distinctMeaning(reply.distinct)),
        ),
      fail: () => fill(facts, epsilonFact(release, column.name)),
    });
    onWidth(this.chart.node, () => {
      this.#width = null;
      this.#ask();
    });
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
    if (!this.#near || this.node.hidden || !this.node.isConnected) return [this.slot, this.factSlot].forEach((slot) => slot.drop(false));
    const { release, filter, measure, statistic } = this.#view;
    const asked = { release, x: this.name, filter, measure };
    this.#width ??= this.chart.width;
    this.slot.want("charts", { ...asked, statistic, compact: true, width: this.#width, height: HEIGHT });
    this.factSlot.want("facts", asked);
  }
}
