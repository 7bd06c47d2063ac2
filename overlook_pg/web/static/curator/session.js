// The policy being edited, and the server's latest word on it.
import { Slot } from "../common/coordinator.js";
import { parse, stringify } from "./exact-json.js";
import { Shares, fitShares } from "./shares.js";

/** Events: "edited" at once, "reshaped" when the forms must be built again, "checked" when the server has replied. */
export class Session extends EventTarget {
  verdict = null; // the reply to the latest check
  report = null; // the latest report on a valid policy
  found = null; // the policy that "auto" led to in that report
  adopted = false; // whether something of that has been copied into the policy
  pending = true;
  #shares = null;
  #typed = false;

  constructor(source, node) {
    super();
    this.source = source;
    this.saved = source.saved;
    this.stamp = source.stamp;
    this.text = source.saved ?? source.automatic;
    this.opened = this.text;
    this.policy = parse(this.text);
    this.slot = new Slot(node, {
      urgent: true,
      show: (verdict) => this.#accept(verdict),
      fail: (problem) => this.#accept({ problem, policy: this.#typed ? undefined : this.text }),
    });
  }

  on(type, listener) {
    this.addEventListener(type, listener);
  }

  get valid() {
    return !this.pending && Boolean(this.verdict.report);
  }

  /** Whether `policy` still lags behind typed JSON. */
  get awaitsParse() {
    return this.#typed && this.pending;
  }

  /** What the curator should know before publishing. */
  get cautions() {
    const { warnings, auto, privacy_unit: unit } = this.verdict.report;
    const people = unit ? [] : (auto?.like_people ?? []);
    return [
      ...warnings,
      people.length > 0 && `${people.join(", ")} may name a person. If one can have several rows, choose that column under Privacy unit.`,
      this.adopted && "Some values were copied from a preview, and ε does not cover that choice. Check that they give nobody away.",
    ].filter(Boolean);
  }

  /** The policy as it would be saved. */
  get tidyText() {
    return (!this.pending && this.verdict.policy) || this.text;
  }

  /** A change of one field, which leaves the forms as they are. */
  edit(change) {
    change(this.policy);
    this.#shares = null;
    this.#send(stringify(this.policy), false);
  }

  /** A change of which fields there are. The total ε stays, and the shares make room. */
  reshape(change, { refit = true } = {}) {
    this.edit((policy) => {
      change(policy);
      if (refit) fitShares(policy);
    });
    this.dispatchEvent(new Event("reshaped"));
  }

  startFrom(text) {
    this.policy = parse(text).set("epsilon", this.policy.get("epsilon"));
    Object.assign(this, { report: null, found: null, adopted: false });
    this.reshape(() => {}, { refit: false });
  }

  setEpsilon(epsilon) {
    this.#shares ??= new Shares(this.policy);
    this.policy.set("epsilon", epsilon);
    this.#shares.scaleTo(epsilon);
    this.#send(stringify(this.policy), false);
  }

  type(text) {
    this.#shares = null;
    this.#send(text, true);
  }

  check() {
    this.slot.drop();
    this.#send(this.text, this.#typed);
  }

  #send(text, typed) {
    [this.text, this.#typed] = [text, typed];
    this.slot.want("check", { policy: text });
    this.pending = this.slot.due;
    if (!this.pending) this.dispatchEvent(new Event("checked"));
    this.dispatchEvent(new Event("edited"));
  }

  #accept(verdict) {
    [this.verdict, this.pending] = [verdict, false];
    this.report = verdict.report ?? this.report;
    if (verdict.report) this.found = verdict.report.policy && parse(verdict.report.policy);
    if (this.#typed) {
      this.policy = verdict.policy ? parse(verdict.policy) : null;
      this.dispatchEvent(new Event("reshaped"));
    }
    this.dispatchEvent(new Event("checked"));
  }
}
