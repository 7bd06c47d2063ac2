import { post } from "../common/api.js";
import { button, segments, select } from "../common/controls.js";
import { el } from "../common/dom.js";
import { plural, sentence } from "../common/format.js";
import { explained, note, toast } from "../common/states.js";
import { parse, typedNumber } from "./exact-json.js";
import { field, listInput, section, textInput } from "./fields.js";
import { addColumn, isUnfilled, needsFilling, removeColumn } from "./policy.js";

const KEYS = { steps: ["min", "max", "step"], boundaries: ["boundaries"], values: ["values"] };
const FORMS = {
  text: ["boundaries", "values"],
  boolean: ["values"],
  enum: ["values"],
};

const kindOf = (spec) => (spec.has("values") ? "values" : spec.has("boundaries") ? "boundaries" : "steps");

function readerFor(family) {
  if (family === "integer" || family === "number") return typedNumber;
  if (family === "boolean") return (text) => (text === "true" || text === "false" ? text === "true" : text);
  return (text) => text;
}

const blankSpec = (kind) => new Map(KEYS[kind].map((key) => [key, "FILL IN"]));

export class ColumnsForm {
  #opened = null;
  #statuses = new Map();
  #setAside = new Map(); // what a column held in its other forms, in case the curator switches back
  #remarks = [];

  /** `onOpen(name)` is called when the curator turns to a column. */
  constructor(session, onOpen) {
    Object.assign(this, { session, onOpen });
    this.known = new Map(session.source.columns.map((column) => [column.name, column]));
    session.on("checked", () => this.#showStatuses());
  }

  build() {
    const columns = this.session.policy.get("columns");
    this.#statuses.clear();
    const forms = [...columns].map(([name, spec]) => this.#column(name, spec));
    this.#showStatuses();
    const unused = [...this.known.values()].filter(({ name, family }) => family && !columns.has(name));
    const options = [[null, "Add a column…"], ...unused.map(({ name }) => [name, name])];
    const unfilled = [...columns.keys()].filter((name) => needsFilling(columns.get(name)));
    return section(
      "Columns",
      "Analysts see these ranges and categories. A value outside them counts as missing.",
      unfilled.length > 0 && this.#draftHelp(unfilled),
      el("div.notes", {}, this.#remarks.map((text) => note(text, "warning"))),
      el("div.list", {}, forms),
      unused.length > 0 && select("Add a column", options, null, (name) => this.#add(name)),
    );
  }

  #draftHelp(unfilled) {
    const stillUnfilled = (policy) => unfilled.filter((name) => needsFilling(policy.get("columns").get(name)));
    const drop = () => this.session.reshape((policy) => stillUnfilled(policy).forEach((name) => removeColumn(policy, name)));
    return el(
      "div.callout",
      {},
      el("p", {}, "Some columns need a range or categories. It is safest to choose them without looking at the rows."),
      el("div.row", {}, button("Suggest from the rows", (event) => this.#suggest(event.currentTarget)), button("Leave them out", drop)),
    );
  }

  async #suggest(control) {
    Object.assign(control, { disabled: true, textContent: "Reading the rows…" });
    try {
      const reply = await post("suggest");
      const suggested = parse(reply.policy).get("columns");
      this.#remarks = reply.notes.slice(-1).map((text) => sentence(text.replace(/^Warning: /, ""))); // that the choice is not private
      this.session.reshape((policy) => {
        for (const [name, spec] of policy.get("columns")) {
          if (!needsFilling(spec)) continue;
          if (suggested.has(name)) {
            policy.get("columns").set(name, this.#completed(name, spec, suggested.get(name)));
          } else {
            removeColumn(policy, name);
            this.#remarks.push(`${name} is left out: it may identify people, or have no values. You can add it again.`);
          }
        }
      });
    } catch (error) {
      toast(explained(error));
      Object.assign(control, { disabled: false, textContent: "Suggest from the rows" });
    }
  }

  /** A suggestion replaces nothing that the curator has typed. */
  #completed(name, spec, suggestion) {
    if (kindOf(spec) !== kindOf(suggestion)) return suggestion;
    const isDrafted = (key, value) => String(value) === String(this.#drafted.get(name)?.get(key));
    const typed = [...spec].filter(([key, value]) => ![value].flat().some(isUnfilled) && !isDrafted(key, value));
    return new Map([...suggestion, ...typed]);
  }

  get #drafted() {
    return parse(this.session.source.draft).get("columns");
  }

  #add(name) {
    this.#opened = name;
    const spec = this.#drafted.get(name) ?? blankSpec(this.known.get(name).family in FORMS ? "values" : "steps");
    this.session.reshape((policy) => addColumn(policy, name, spec));
    this.onOpen(name);
  }

  #column(name, spec) {
    const { type, family } = this.known.get(name) ?? { type: "unknown" };
    const status = el("span.status.push");
    this.#statuses.set(name, status);
    const turnTo = () => {
      this.#opened = details.open ? null : name;
      if (!details.open) this.onOpen(name);
    };
    const title = [el("strong", {}, name), el("span.tag", {}, type.replace("timestamp with time zone", "timestamptz"))];
    const details = el(
      "details",
      { name: "column", open: this.#opened === name, "data-column": name },
      el("summary", { onclick: turnTo, "data-key": `column ${name}` }, title, status),
      el("div.body", {}, this.#heading(name, spec, family), this.#fields(name, spec, family)),
    );
    return details;
  }

  #heading(name, spec, family) {
    const kinds = [["steps", "Steps"], ["boundaries", "Boundaries"], ["values", "Categories"]];
    const allowed = kinds.filter(([kind]) => kind === kindOf(spec) || (FORMS[family] ?? Object.keys(KEYS)).includes(kind));
    const switchTo = (kind) => {
      this.#setAside.set(`${kindOf(spec)} ${name}`, spec);
      const next = this.#setAside.get(`${kind} ${name}`) ?? blankSpec(kind);
      if (spec.has("timezone")) next.set("timezone", spec.get("timezone"));
      this.session.reshape((policy) => policy.get("columns").set(name, next), { refit: false });
    };
    const remove = () => this.session.reshape((policy) => removeColumn(policy, name));
    return el(
      "div.row",
      {},
      segments(`Cells of ${name}`, allowed, kindOf(spec), switchTo),
      button("Remove", remove, { kind: "quiet.push", "aria-label": `Remove the column ${name}` }),
    );
  }

  #fields(name, spec, family) {
    const read = readerFor(family);
    const input = (label, key, options) =>
      field(label, textInput(this.session, () => spec, key, spec.get(key), { name: `${label} of ${name}`, read, ...options }));
    const list = (label, key) => field(label, listInput(this.session, spec, key, { name: `${label} of ${name}`, read }));
    const zone = family === "timestamptz" && input("Time zone", "timezone", { placeholder: "UTC" });
    switch (kindOf(spec)) {
      case "values":
        return [list("Categories", "values"), zone];
      case "boundaries":
        return [list("Boundaries", "boundaries"), input("Maximum", "max", { placeholder: "No end" }), zone];
      default:
        return [el("div.fields", {}, input("Minimum", "min"), input("Maximum", "max"), input("Step", "step")), zone];
    }
  }

  #showStatuses() {
    for (const [name, status] of this.#statuses) {
      const spec = this.session.policy?.get("columns")?.get?.(name);
      const cells = this.session.verdict?.report?.columns.find((column) => column.name === name)?.cells;
      const unfilled = spec instanceof Map && needsFilling(spec);
      status.textContent = unfilled ? "Fill in" : cells ? plural(cells, "cell") : "";
      status.classList.toggle("warm", unfilled);
    }
  }
}
