// What stays in view whatever is being edited.
import { Slot } from "../common/coordinator.js";
import { el, fill, icon } from "../common/dom.js";
import { epsilon, exactly, percent, plural, powerOfTen, whole } from "../common/format.js";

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

const KINDS = { of0: "the row count", of1: "columns", of2: "pairs", of3: "triples", measures: "measures", distinct: "distinct", discovery: "discovery" };

/** Each kind of synopsis that has a share of ε, with that share in words. */
function splitOf({ groups, means, discovery, epsilon: total }) {
  const parts = [
    ...groups.map(({ kind, size, epsilon: share }) => [kind === "distinct" ? kind : `of${size}`, share]),
    ...means.map(({ epsilon: share }) => ["measures", share]),
    ["discovery", discovery?.epsilon ?? 0],
  ];
  const split = Object.entries(KINDS).map(([kind, name]) => {
    const share = parts.reduce((sum, [each, part]) => sum + (each === kind ? Number(part) : 0), 0);
    return { kind, share, text: `${name} ${percent(share, Number(total))}` };
  });
  return split.filter(({ share }) => share > 0);
}

function splitBar(split) {
  const parts = split.map(({ kind, share, text }) => {
    const part = el(`i.${kind}`, { title: text, role: "img", "aria-label": text });
    part.style.flexGrow = 1e4 * share;
    return part;
  });
  return el("span.split", {}, parts);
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
        if (!session.report) return;
        this.#showRows(counts, session.report);
        onRows(counts);
      },
      fail: (error) => this.outside.show("Unknown", error.message, "bad"),
    });
    session.on("checked", () => {
      if (!session.report) {
        this.rows.drop();
        for (const gauge of [this.total, this.outside]) gauge.show("–", "");
      }
      this.#showVerdict(session.verdict);
    });
  }

  #showVerdict({ policy, report, budget, affordable }) {
    for (const gauge of [this.total, this.outside, this.error]) gauge.node.classList.toggle("stale", !report);
    if (budget === null) this.budget.show("Not set", "The first release's ε becomes the budget");
    if (budget) {
      const spent = `${epsilon(budget.spent)} of ${epsilon(budget.budget)} is spent${budget.pool ? ` in the pool ${budget.pool}` : ""}`;
      const short = affordable === false;
      this.budget.show(epsilon(budget.remaining), short ? `Too little: ${spent}` : spent, short ? "bad" : null);
    }
    if (!report) return this.rows.drop(false);
    const split = splitOf(report);
    const delta = report.delta && el("span.beside", {}, `δ ${powerOfTen(report.delta)}`);
    this.total.show([epsilon(report.epsilon), delta, splitBar(split)], split.map(({ text }) => text).join(" · "));
    this.rows.want("rows", { policy });
  }

  #showRows({ rows, without_person: nobody, over_cap: capped, columns }, report) {
    const hasPlace = new Set(report.columns.filter(({ clamp, other }) => clamp || other !== null).map(({ name }) => name));
    const [name, worst] = Object.entries(columns).filter(([each]) => !hasPlace.has(each)).reduce(
      (most, [each, { outside }]) => (outside > most[1] ? [each, outside] : most),
      [null, 0],
    );
    const dropped = (nobody ?? 0) + (capped ?? 0);
    const parts = [worst ? `${percent(worst, rows)} in ${name}` : `of ${plural(rows, "row")}`];
    if (dropped) parts.push(`the unit drops ${whole(dropped)}`);
    this.outside.show(worst ? whole(worst) : [...hasPlace].some((each) => columns[each]?.outside) ? "None lost" : "None", parts.join(" · "), worst + dropped > rows / 100 ? "bad" : worst + dropped ? null : "good");
  }

  showError(preview) {
    if (!preview || preview.pixels === null) return this.error.show("–", preview ? "These cells hold too few rows" : "");
    const rest = `± ${exactly(preview.margin)} on a scale ${preview.height} px tall`;
    if (preview.pixels < 1) return this.error.show("Under a pixel", rest, "good");
    const size = preview.pixels < 10 ? preview.pixels.toFixed(1) : whole(Math.round(preview.pixels));
    this.error.show(`${size} pixels`, rest, preview.pixels > preview.height / 10 ? "bad" : null);
  }
}
