// What the forms of "columns" and "measures" share: a list of entries, any or all of which may be "auto".
import { button, segments, select } from "../common/controls.js";
import { el, fill } from "../common/dom.js";
import { sentence } from "../common/format.js";
import { section } from "./fields.js";
import { AUTO, addSpec, entriesOf, groupingOf, measuresOf, needsFilling, periodOf, removeSpec, specsOf } from "./policy.js";

/** A subclass gives `part`, `noun`, `accepts`, `kindsOf`, `kindOf`, `blank`, `fields` and `status`. */
export class SpecsForm {
  #opened = null;
  #statuses = new Map();
  #setAside = new Map(); // what was there before a switch, in case the curator switches back
  #found = el("div.found");

  /** `onOpen(name)` is called when the curator turns to an entry. */
  constructor(session, onOpen) {
    Object.assign(this, { session, onOpen });
    this.known = new Map(session.source.columns.map((column) => [column.name, column]));
    session.on("checked", () => this.#showReport());
  }

  get #obstacle() {
    return this.session.policy.get("delta") ? null : "Finding values privately needs δ";
  }

  section(title, texts, ...help) {
    const automatic = this.session.policy.get(this.part) === AUTO;
    const modes = segments(title, [[true, "Automatic", !automatic && this.#obstacle], [false, "Chosen"]], automatic, (wanted) => {
      if (wanted !== automatic) this.#switchAll(wanted);
    });
    this.#statuses.clear();
    const content = automatic ? this.#found : this.#chosen();
    this.#showReport();
    return section([title, modes], automatic ? texts.automatic : texts.chosen, help, content);
  }

  #chosen() {
    const specs = specsOf(this.session.policy, this.part);
    const unused = [...this.known.values()].filter((column) => this.accepts(column) && !specs.has(column.name));
    const options = [[null, `Add a ${this.noun}…`], ...unused.map(({ name }) => [name, name])];
    return [
      el("div.list", {}, [...specs].map(([name, spec]) => this.#entry(name, spec))),
      unused.length > 0 && select(`Add a ${this.noun}`, options, null, (name) => this.#add(name)),
    ];
  }

  /** The list starts as all that were looked for, which is public, and not as those that were found. */
  #switchAll(automatic) {
    const { policy, report } = this.session;
    if (automatic) this.#setAside.set("all", policy.get(this.part));
    const listed = entriesOf(policy, "synopses");
    const named = this.part === "measures" ? listed.flatMap(measuresOf) : [periodOf(policy), ...listed.flatMap((entry) => entry.get("columns")), ...entriesOf(policy, "distinct").flatMap(groupingOf)];
    const sought = [...(report?.auto?.[this.part] ?? []), ...named].filter((name) => this.known.has(name));
    const chosen = this.#setAside.get("all") ?? new Map(sought.map((name) => [name, AUTO]));
    this.session.reshape(() => policy.set(this.part, automatic ? AUTO : chosen));
  }

  #add(name) {
    this.#opened = name;
    this.session.reshape((policy) => addSpec(policy, this.part, name, this.#obstacle ? this.blank(name) : AUTO));
    this.onOpen(name);
  }

  #title(name) {
    const type = this.known.get(name)?.type ?? "unknown";
    return [el("strong", {}, name), el("span.tag", {}, type.replace("timestamp with time zone", "timestamptz"))];
  }

  #entry(name, spec) {
    const status = el("span.status.push");
    this.#statuses.set(name, status);
    const turnTo = () => {
      this.#opened = details.open ? null : name;
      if (!details.open) this.onOpen(name);
    };
    const details = el(
      "details",
      { name: this.noun, open: this.#opened === name, [`data-${this.noun}`]: name },
      el("summary", { onclick: turnTo, "data-key": `${this.noun} ${name}` }, this.#title(name), status),
      el("div.body", {}, this.#heading(name, spec), spec !== AUTO && this.fields(name, spec)),
    );
    return details;
  }

  #heading(name, spec) {
    const kindOf = (each) => (each === AUTO ? AUTO : this.kindOf(each));
    const switchTo = (kind) => {
      this.#setAside.set(`${kindOf(spec)} ${name}`, spec);
      const found = spec === AUTO && specsOf(this.session.found, this.part).get(name);
      const adopted = found && kindOf(found) === kind && found;
      const next = kind === AUTO ? AUTO : (this.#setAside.get(`${kind} ${name}`) ?? (adopted || this.blank(name, kind)));
      this.session.adopted ||= next === adopted;
      if (next !== AUTO && spec !== AUTO && spec.has("timezone")) next.set("timezone", spec.get("timezone"));
      this.session.reshape((policy) => policy.get(this.part).set(name, next));
    };
    const kinds = [[AUTO, "Auto", spec !== AUTO && this.#obstacle], ...this.kindsOf(name, kindOf(spec))];
    const remove = () => this.session.reshape((policy) => removeSpec(policy, this.part, name));
    return el(
      "div.row",
      {},
      segments(`${this.part === "columns" ? "Cells" : "Range"} of ${name}`, kinds, kindOf(spec), switchTo),
      button("Remove", remove, { kind: "quiet.push", "aria-label": `Remove the ${this.noun} ${name}` }),
    );
  }

  #showReport() {
    const { policy, verdict } = this.session;
    const reported = verdict?.report?.[this.part] ?? [];
    const leftOut = new Map(Object.entries(verdict?.report?.discovery?.left_out ?? {}));
    for (const [name, status] of this.#statuses) {
      const spec = specsOf(policy, this.part).get(name);
      const entry = reported.find((each) => each.name === name);
      const isMissing = spec === AUTO && !entry && Boolean(verdict?.report) && !this.session.pending;
      status.textContent = needsFilling(spec) ? "Fill in" : isMissing ? "Left out" : entry ? this.status(entry) : "";
      status.title = isMissing ? sentence(leftOut.get(name) ?? "") : "";
      status.classList.toggle("warm", needsFilling(spec));
    }
    const line = (entry) => {
      const properties = { type: "button", onclick: () => this.onOpen(entry.name), "data-key": `found ${this.noun} ${entry.name}` };
      return el("button.entry", properties, this.#title(entry.name), el("span.status.push", {}, this.status(entry)));
    };
    const reasons = this.part === "columns" ? [...leftOut].filter(([name]) => !reported.some((each) => each.name === name)) : [];
    fill(
      this.#found,
      el("div.list", {}, reported.map(line)),
      verdict?.report && !reported.length && el("p.muted", {}, "None was found."),
      reasons.map(([name, why]) => el("p.muted", {}, el("strong", {}, name), ` is left out: ${why}.`)),
    );
  }
}
