// The policy as forms, or as JSON.
import { button, segments } from "../common/controls.js";
import { el, fill } from "../common/dom.js";
import { emptyState } from "../common/states.js";
import { ColumnsForm } from "./columns-form.js";
import { MeasuresForm } from "./measures-form.js";
import { fitsForms } from "./policy.js";
import { epsilonForm, growthForm, unitForm } from "./privacy-form.js";
import { SynopsesForm } from "./synopses-form.js";

export class Editor {
  #mode = "forms";
  #header = el("header");
  #body = el("div.forms");
  #json = null;
  #typing = false;

  /** `onOpen(names, measure)` is called when the curator turns to some columns, or with null for them to a measure. */
  constructor(session, onOpen) {
    this.session = session;
    this.columns = new ColumnsForm(session, (name) => onOpen([name], null));
    this.measures = new MeasuresForm(session, (name) => onOpen(null, name));
    this.synopses = new SynopsesForm(session, onOpen);
    this.node = el("section.panel.editor", { "aria-label": "Policy" }, this.#header, this.#body);
    session.on("reshaped", () => this.#mode === "forms" && this.#build());
    session.on("checked", () => {
      if (this.#mode === "json" && !this.#typing) this.#json.value = session.tidyText;
    });
    this.#switchTo("forms");
  }

  #switchTo(mode) {
    this.#mode = mode;
    const modes = segments("Editor", [["forms", "Forms"], ["json", "JSON"]], mode, (chosen) => this.#switchTo(chosen));
    fill(this.#header, el("h2", {}, "Policy"), modes);
    if (mode === "forms") return this.#build();
    this.#typing = false;
    const oninput = () => {
      this.#typing = true;
      this.session.type(this.#json.value);
    };
    const value = this.session.tidyText;
    this.#json = el("textarea.json", { value, wrap: "off", spellcheck: false, "aria-label": "Policy as JSON", oninput });
    fill(this.#body, this.#json);
  }

  #build() {
    const { session } = this;
    if (session.awaitsParse) return fill(this.#body, el("div.skeleton"));
    if (!session.policy || !fitsForms(session.policy)) {
      const back = button("Edit as JSON", () => this.#switchTo("json"));
      return fill(this.#body, emptyState("The forms cannot show this policy", "Mend the JSON first. Nothing is lost.", back));
    }
    const { scrollTop } = this.#body;
    const [unit, storage] = unitForm(session);
    const forms = [this.columns, this.measures, this.synopses].map((form) => form.build());
    fill(this.#body, epsilonForm(session), unit, forms, growthForm(session), storage);
    this.#body.scrollTop = scrollTop;
  }
}
