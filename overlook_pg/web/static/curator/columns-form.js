import { post } from "../common/api.js";
import { button } from "../common/controls.js";
import { el } from "../common/dom.js";
import { plural, sentence } from "../common/format.js";
import { explained, note, toast } from "../common/states.js";
import { parse, typedNumber } from "./exact-json.js";
import { field, flag, listInput, textInput } from "./fields.js";
import { AUTO, isUnfilled, needsFilling, removeSpec, specsOf } from "./policy.js";
import { SpecsForm } from "./specs-form.js";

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

export class ColumnsForm extends SpecsForm {
  part = "columns";
  noun = "column";
  kindOf = kindOf;
  #remarks = [];

  build() {
    const { policy, source } = this.session;
    const columns = specsOf(policy, "columns");
    const unfilled = [...columns.keys()].filter((name) => needsFilling(columns.get(name)));
    const texts = {
      automatic: "Ranges and categories are found privately, as part of ε. Publishing finds its own, a little different from these.",
      chosen: "Analysts see these ranges and categories. A value outside them counts as missing, unless you give it a place.",
    };
    const isUntouched = policy.get("columns") === AUTO && this.session.text === source.automatic;
    const form = this.section(
      "Columns",
      texts,
      unfilled.length > 0 && this.#draftHelp(unfilled),
      this.#remarks.length > 0 && el("div.notes", {}, this.#remarks.map((text) => note(text, "warning"))),
    );
    if (isUntouched) form.append(button("Write a policy by hand instead", () => this.session.startFrom(source.draft)));
    return form;
  }

  #draftHelp(unfilled) {
    const stillUnfilled = (policy) => unfilled.filter((name) => needsFilling(policy.get("columns").get(name)));
    const drop = () => this.session.reshape((policy) => stillUnfilled(policy).forEach((name) => removeSpec(policy, "columns", name)));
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
      this.#remarks = reply.warnings.map(sentence);
      this.session.reshape((policy) => {
        for (const [name, spec] of policy.get("columns")) {
          if (!needsFilling(spec)) continue;
          if (suggested.has(name)) {
            policy.get("columns").set(name, this.#completed(name, spec, suggested.get(name)));
          } else {
            removeSpec(policy, "columns", name);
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

  accepts({ family }) {
    return Boolean(family);
  }

  blank(name, kind) {
    const drafted = this.#drafted.get(name);
    if (drafted && (!kind || kindOf(drafted) === kind)) return drafted;
    return blankSpec(kind ?? (this.known.get(name).family in FORMS ? "values" : "steps"));
  }

  kindsOf(name, current) {
    const kinds = [["steps", "Steps"], ["boundaries", "Boundaries"], ["values", "Categories"]];
    return kinds.filter(([kind]) => kind === current || (FORMS[this.known.get(name)?.family] ?? Object.keys(KEYS)).includes(kind));
  }

  status({ cells }) {
    return plural(cells, "cell");
  }

  fields(name, spec) {
    const family = this.known.get(name)?.family;
    const read = readerFor(family);
    const input = (label, key, options) =>
      field(label, textInput(this.session, () => spec, key, spec.get(key), { name: `${label} of ${name}`, read, ...options }));
    const list = (label, key) => field(label, listInput(this.session, spec, key, { name: `${label} of ${name}`, read }));
    const zone = family === "timestamptz" && input("Time zone", "timezone", { placeholder: "UTC" });
    const clamp = flag(this.session, spec, "clamp", "Count outside values in the first or last cell");
    switch (kindOf(spec)) {
      case "values":
        return [list("Categories", "values"), zone, family === "text" && flag(this.session, spec, "other", "Count unlisted values as “other”")];
      case "boundaries":
        return [list("Boundaries", "boundaries"), input("Maximum", "max", { placeholder: "No end" }), zone, clamp];
      default:
        return [el("div.fields", {}, input("Minimum", "min"), input("Maximum", "max"), input("Step", "step")), zone, clamp];
    }
  }
}
