// What stays in view whatever is being edited.
import { Slot } from "../common/coordinator.js";
import { el, fill, icon } from "../common/dom.js";
import { epsilon, percent, plural, whole } from "../common/format.js";
import { synopsisName } from "./synopses-form.js";

class Gauge {
  constructor(name) {
    this.body = el("dd");
    this.node = el("div.gauge", { "data-gauge": name }, el("dt", {}, name), this.body);
    this.show("–", "");
  }

  show(value, rest, tone) {
    this.node.dataset.tone = tone ?? "";
    const title = typeof rest === "string" ? rest : null;
    fill(this.body, el("strong", {}, tone && icon(tone === "good" ? "check" : "alert"), value), el("small", { title }, rest));
  }
}

function splitBar({ synopses }) {
  const parts = synopses.map(({ kind, columns, epsilon: share }) => {
    const text = `${synopsisName(kind, columns)}: ε ${epsilon(share)}`;
    const part = el(`i.${kind === "distinct" ? "distinct" : `of${columns.length}`}`, { title: text, role: "img", "aria-label": text });
    part.style.flexGrow = 1e4 * Number(share);
    return part;
  });
  return el("span.split", {}, parts);
}

function splitText({ synopses, epsilon: total }) {
  const kinds = { 0: "the row count", 1: "columns", 2: "pairs", 3: "triples", distinct: "distinct" };
  const sums = Object.entries(kinds).map(([size, name]) => {
    const alike = synopses.filter(({ kind, columns }) => (kind === "distinct" ? kind : String(columns.length)) === size);
    return alike.length && `${name} ${percent(alike.reduce((sum, each) => sum + Number(each.epsilon), 0), Number(total))}`;
  });
  return sums.filter(Boolean).join(" · ");
}

export class Gauges {
  total = new Gauge("Total ε");
  budget = new Gauge("Budget left");
  outside = new Gauge("Rows outside the cells");
  error = new Gauge("Error on screen");

  /** `onRows` gets the true counts of lost rows. */
  constructor(session, onRows) {
    this.node = el("dl.gauges", {}, [this.total, this.budget, this.outside, this.error].map((gauge) => gauge.node));
    this.rows = new Slot(this.outside.node, {
      show: (counts) => {
        this.#showRows(counts);
        onRows(counts);
      },
      fail: (error) => this.outside.show("Unknown", error.message, "bad"),
    });
    session.on("checked", () => this.#showVerdict(session.verdict));
  }

  #showVerdict({ policy, report, budget, affordable }) {
    for (const gauge of [this.total, this.outside, this.error]) gauge.node.classList.toggle("stale", !report);
    if (budget === null) this.budget.show("Not set", "The first release's ε becomes the budget");
    if (budget) {
      const spent = `${epsilon(budget.spent)} of ${epsilon(budget.budget)} is spent`;
      const short = affordable === false;
      this.budget.show(epsilon(budget.remaining), short ? `Too little: ${spent}` : spent, short ? "bad" : null);
    }
    if (!report) return this.rows.drop(false);
    this.total.show([epsilon(report.epsilon), splitBar(report)], splitText(report));
    this.rows.want("rows", { policy });
  }

  #showRows({ rows, without_person: nobody, over_cap: capped, columns }) {
    const [name, worst] = Object.entries(columns).reduce(
      (most, [each, { outside }]) => (outside > most[1] ? [each, outside] : most),
      [null, 0],
    );
    const dropped = (nobody ?? 0) + (capped ?? 0);
    const parts = [worst ? `${percent(worst, rows)} in ${name}` : `of ${plural(rows, "row")}`];
    if (dropped) parts.push(`the unit drops ${whole(dropped)}`);
    this.outside.show(worst ? whole(worst) : "None", parts.join(" · "), worst + dropped > rows / 100 ? "bad" : worst + dropped ? null : "good");
  }

  showError(preview) {
    if (!preview || preview.pixels === null) return this.error.show("–", preview ? "No row falls in these cells" : "");
    const rest = `± ${whole(preview.margin)} on a scale ${preview.height} px tall`;
    if (preview.pixels < 1) return this.error.show("Under a pixel", rest, "good");
    const size = preview.pixels < 10 ? preview.pixels.toFixed(1) : whole(Math.round(preview.pixels));
    this.error.show(`${size} pixels`, rest, preview.pixels > preview.height / 10 ? "bad" : null);
  }
}
