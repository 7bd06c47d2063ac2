import { button, iconButton, select } from "../common/controls.js";
import { el, fill } from "../common/dom.js";
import { epsilon, whole } from "../common/format.js";
import { typedNumber } from "./exact-json.js";
import { section, textInput } from "./fields.js";
import { addDistinct, addSynopsis, entriesOf, listSynopses } from "./policy.js";
import { Shares } from "./shares.js";

export function synopsisName(kind, names) {
  return kind === "distinct" ? `Distinct ${names[0]}` : names.join(" × ") || "Row count";
}

export class SynopsesForm {
  #rows = [];
  #fit = button("Scale the shares to the total", () => this.session.reshape(() => {}), { hidden: true });

  /** `onOpen(names)` is called for a synopsis that was just added. */
  constructor(session, onOpen) {
    Object.assign(this, { session, onOpen });
    session.on("checked", () => this.#showShares());
  }

  build() {
    const { policy } = this.session;
    const columns = [...policy.get("columns").keys()];
    const listed = policy.get("synopses")?.map((entry) => entry.get("columns")) ?? columns.map((name) => [name]);
    const distinct = entriesOf(policy, "distinct").map((entry) => entry.get("column"));
    this.#rows = [
      ...listed.map((names, at) => this.#row("counts", names, at, () => listSynopses(policy))),
      ...distinct.map((name, at) => this.#row("distinct", [name], at, () => policy.get("distinct"))),
    ];
    this.#showShares();
    const countable = columns.filter((name) => !distinct.includes(name)).map((name) => [name, name]);
    const count = (name) => this.session.reshape(() => addDistinct(policy, name));
    return section(
      "Synopses",
      "Analysts can combine only columns that share a synopsis. Those with no ε of their own share the rest.",
      el("div.list", {}, this.#rows.map((row) => row.node)),
      this.#fit,
      columns.length > 0 && this.#adder(columns, listed),
      countable.length > 0 && select("Add a distinct count", [[null, "Add a distinct count…"], ...countable], null, count),
    );
  }

  #row(kind, names, at, list) {
    const name = synopsisName(kind, names);
    const entry = () => this.session.policy?.get(kind === "counts" ? "synopses" : "distinct")?.[at];
    const options = { name: `ε of ${name}`, read: typedNumber };
    const input = textInput(this.session, () => list()[at], "epsilon", entry()?.get("epsilon"), options);
    const remove = iconButton("close", `Remove ${name}`, () => this.session.reshape(() => list().splice(at, 1)));
    const margin = el("span.status.push", { title: "The 99% margin of one cell" });
    return { name, entry, input, margin, node: el("div.synopsis", {}, el("span", { title: name }, name), margin, input, remove) };
  }

  #adder(columns, listed) {
    const chosen = [null, null, null];
    const names = () => [...new Set(chosen.filter((name) => name !== null))];
    const isNew = () => !listed.some((each) => each.length === names().length && names().every((name) => each.includes(name)));
    const add = () => {
      this.session.reshape((policy) => addSynopsis(policy, names()));
      this.onOpen(names());
    };
    const adding = button("Add", add, { disabled: true, "aria-label": "Add the synopsis" });
    const pickers = ["First", "Second", "Third"].map((place, at) => {
      const options = [[null, `${place}…`], ...columns.map((name) => [name, name])];
      return select(`${place} column`, options, null, (name) => {
        chosen[at] = name;
        adding.disabled = !names().length || !isNew();
      });
    });
    return el("div.adder", {}, pickers, adding);
  }

  #showShares() {
    const { policy, verdict } = this.session;
    const reported = new Map(verdict?.report?.synopses.map((each) => [synopsisName(each.kind, each.columns), each]));
    for (const { name, entry, input, margin } of this.#rows) {
      const synopsis = reported.get(name);
      if (input !== document.activeElement) input.value = entry()?.get?.("epsilon") ?? "";
      input.placeholder = synopsis ? epsilon(synopsis.epsilon) : "Share";
      fill(margin, synopsis && `± ${whole(synopsis.cell_margin)}`);
    }
    const shares = policy && new Shares(policy);
    this.#fit.hidden = !shares || shares.addsUp || !shares.canScale || !shares.total;
  }
}
