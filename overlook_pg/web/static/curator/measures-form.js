import { el } from "../common/dom.js";
import { exactly } from "../common/format.js";
import { typedNumber } from "./exact-json.js";
import { field, textInput } from "./fields.js";
import { SpecsForm } from "./specs-form.js";

export class MeasuresForm extends SpecsForm {
  part = "measures";
  noun = "measure";

  build() {
    const text = "Their sums and means are published. A value outside the range counts as its nearer end.";
    return this.section("Measures", { automatic: text, chosen: text });
  }

  accepts({ family }) {
    return family === "integer" || family === "number";
  }

  kindOf() {
    return "range";
  }

  kindsOf() {
    return [["range", "Range"]];
  }

  blank() {
    return new Map(["min", "max"].map((key) => [key, "FILL IN"]));
  }

  status({ low, high }) {
    return `${exactly(low)} to ${exactly(high)}`;
  }

  fields(name, spec) {
    const input = (label, key) =>
      field(label, textInput(this.session, () => spec, key, spec.get(key), { name: `${label} of the measure ${name}`, read: typedNumber }));
    return el("div.fields", {}, input("Minimum", "min"), input("Maximum", "max"));
  }
}
