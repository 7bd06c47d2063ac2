import { button, iconButton, segments, select } from "../common/controls.js";
import { el, fill } from "../common/dom.js";
import { epsilon, whole } from "../common/format.js";
import { Decimal, typedNumber } from "./exact-json.js";
import { section, textInput } from "./fields.js";
import { AUTO, addDistinct, addSynopsis, entriesOf, groupingOf, listSynopses, measuresOf, periodOf, specsOf, synopsesOf, togetherOf } from "./policy.js";
import { Shares } from "./shares.js";

const TEXTS = {
  null: "Analysts can combine only columns that share a synopsis. Those with no ε of their own share the rest.",
  1: "Analysts can ask about each column or measure alone. List any sets that they need together.",
  2: "Analysts can combine any two columns, or a measure with any one. List any larger sets that they need.",
  3: "Analysts can combine any three columns, or a measure with any two.",
  [AUTO]: "Analysts can combine as many columns as the table's noisy size makes worthwhile.",
};

function nameOf(entry) {
  if (entry.has("columns")) return [entry.get("columns").join(" × ") || "Row count", ...measuresOf(entry)].join(" + ");
  const by = entry.get("by") === AUTO ? "each category" : groupingOf(entry).join(" × ");
  return `Distinct ${entry.get("column")}${by && ` by ${by}`}`;
}

export class SynopsesForm {
  #rows = [];
  #adders = el("div.adders");
  #offered = null;
  #fit = button("Scale the shares to the total", () => this.session.reshape(() => {}), { hidden: true });

  /** `onOpen(names, measure)` is called for a synopsis that was just added. */
  constructor(session, onOpen) {
    Object.assign(this, { session, onOpen });
    session.on("checked", () => this.#showReport());
  }

  build() {
    const { policy } = this.session;
    this.#rows = [
      ...synopsesOf(policy).map((entry, at) => this.#row("synopses", entry, at, () => listSynopses(policy))),
      ...entriesOf(policy, "distinct").map((entry, at) => this.#row("distinct", entry, at, () => policy.get("distinct"))),
    ];
    this.#offered = null;
    this.#showReport();
    const together = togetherOf(policy);
    const choose = (number) => () => {
      if (number !== null) return policy.set("together", number === AUTO ? AUTO : new Decimal(String(number)));
      policy.delete("together");
      if (!policy.get("synopses")?.length) policy.delete("synopses");
    };
    const needsList = policy.get("columns") === AUTO && !policy.get("synopses")?.length && "Add a synopsis first";
    const options = [[AUTO, "Auto", !policy.get("delta") && "Needs δ"], [1, "1"], [2, "2"], [3, "3"], [null, "Listed", needsList]];
    return section(
      ["Together", segments("Together", options, together, (number) => this.session.reshape(choose(number)))],
      TEXTS[together],
      el("div.list", {}, this.#rows.map((row) => row.node)),
      this.#fit,
      this.#adders,
    );
  }

  #row(key, written, at, list) {
    const name = nameOf(written);
    const entry = () => this.session.policy?.get(key)?.[at];
    const options = { name: `ε of ${name}`, read: typedNumber };
    const input = textInput(this.session, () => list()[at], "epsilon", entry()?.get("epsilon"), options);
    const remove = iconButton("close", `Remove ${name}`, () => this.session.reshape(() => list().splice(at, 1)));
    const margin = el("span.status.push", { title: "The 99% margin of one cell" });
    return { written, entry, input, margin, node: el("div.synopsis", {}, el("span", { title: name }, name), margin, input, remove) };
  }

  /** The names under "columns" or "measures". While that is "auto", those that are looked for. */
  #names(part) {
    const { policy, report } = this.session;
    return policy.get(part) === AUTO ? (report?.auto?.[part] ?? []) : [...specsOf(policy, part).keys()];
  }

  #offer() {
    const [columns, measures] = [this.#names("columns"), this.#names("measures")];
    const offered = JSON.stringify([columns, measures]);
    if (offered === this.#offered) return;
    this.#offered = offered;
    const places = ["First", "Second", "Third"].map((place) => [`${place} column`, `${place}…`, columns]);
    const synopsis = this.#adder("Add the synopsis", [...places, ...(measures.length ? [["With a measure", "Measure…", measures]] : [])], (policy, chosen) => {
      const names = [...new Set(chosen.slice(0, 3).filter((name) => name !== null))];
      addSynopsis(policy, names, chosen[3] ?? null);
      queueMicrotask(() => this.onOpen(names, chosen[3] ?? null));
    });
    const everything = this.session.source.columns.map(({ name }) => name);
    const pickers = [["Distinct values of", "Of…", everything], ["Distinct values by", "By…", columns]];
    const distinct = this.#adder("Add the distinct count", pickers, (policy, [name, by]) => addDistinct(policy, name, by === null ? null : [by]));
    const caption = (text) => el("p.muted", {}, text);
    fill(this.#adders, columns.length > 0 && [caption("Add a synopsis"), synopsis], caption("Add a distinct count"), distinct);
  }

  /** `pickers` are [name, prompt, choices]. The first must be chosen. */
  #adder(label, pickers, add) {
    const chosen = pickers.map(() => null);
    const adding = button("Add", () => this.session.reshape((policy) => add(policy, chosen)), { disabled: true, "aria-label": label });
    const selects = pickers.map(([name, prompt, choices], at) =>
      select(name, [[null, prompt], ...choices.map((each) => [each, each])], null, (choice) => {
        chosen[at] = choice;
        adding.disabled = chosen[0] === null;
      }),
    );
    return el("div.adder", {}, selects, adding);
  }

  /** An entry's own synopsis, and then those of its measures, which share its ε. */
  #reported(entry) {
    const { policy, verdict } = this.session;
    const keyOf = (names) => JSON.stringify(names.filter((name) => name !== periodOf(policy)).toSorted());
    if (!verdict?.report || !policy || entry.get("by") === AUTO) return [];
    const wanted = keyOf(entry.get("columns") ?? groupingOf(entry));
    return verdict.report.synopses.filter(({ kind, columns, by, measure }) =>
      kind === "distinct"
        ? columns[0] === entry.get("column") && keyOf(by) === wanted
        : entry.has("columns") && keyOf(columns) === wanted && (measure === null || measuresOf(entry).includes(measure)),
    );
  }

  #showReport() {
    const { policy } = this.session;
    for (const { written, entry, input, margin } of this.#rows) {
      const own = this.#reported(written);
      if (input !== document.activeElement) input.value = entry()?.get?.("epsilon") ?? "";
      input.placeholder = own.length ? epsilon(own.reduce((sum, each) => sum + Number(each.epsilon), 0)) : "Share";
      fill(margin, own.length > 0 && `± ${whole(own[0].cell_margin)}`);
    }
    if (policy) this.#offer();
    const shares = policy && new Shares(policy);
    this.#fit.hidden = !shares || shares.addsUp || !shares.canScale || !shares.total;
  }
}
