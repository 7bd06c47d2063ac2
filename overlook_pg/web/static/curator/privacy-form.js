import { segments, select } from "../common/controls.js";
import { el } from "../common/dom.js";
import { Decimal, typedNumber } from "./exact-json.js";
import { field, section, textInput } from "./fields.js";

const STOPS = "0.01 0.02 0.03 0.05 0.07 0.1 0.15 0.2 0.3 0.4 0.5 0.75 1 1.5 2 2.5 3 4 5 6 8 10".split(" ");

function nearestStop(value) {
  const distances = STOPS.map((stop) => Math.abs(Math.log(stop / Number(value))));
  return Math.max(distances.indexOf(Math.min(...distances)), 0);
}

export function epsilonForm(session) {
  const total = session.policy.get("epsilon") ?? "";
  const input = el("input", {
    type: "text",
    inputMode: "decimal",
    value: String(total),
    "aria-label": "Total ε",
    "data-key": "epsilon",
    oninput: () => {
      Object.assign(slider, { value: nearestStop(input.value), ariaValueText: input.value });
      session.setEpsilon(typedNumber(input.value));
    },
  });
  const slider = el("input", {
    type: "range",
    max: STOPS.length - 1,
    value: nearestStop(total),
    "aria-label": "Move ε",
    "aria-valuetext": String(total),
    "data-key": "epsilon slider",
    oninput: () => {
      input.value = slider.ariaValueText = STOPS[slider.value];
      session.setEpsilon(new Decimal(input.value));
    },
  });
  const ends = el("div.ends", {}, el("span", {}, "More private"), el("span", {}, "More accurate"));
  return section("Total ε", null, el("div.epsilon", {}, el("div", {}, slider, ends), input));
}

export function unitForm(session) {
  const unit = session.policy.get("privacy_unit");
  const people = session.source.columns.map(({ name }) => [name, `Each ${name}`]);
  const choose = (name) => (policy) => {
    if (name === null) policy.delete("privacy_unit");
    else if (unit) unit.set("column", name);
    else policy.set("privacy_unit", new Map([["column", name], ["max_rows", new Decimal("10")]]));
  };
  const reshape = (change) => session.reshape(change, { refit: false });
  const protects = select("Protect", [[null, "Each row"], ...people], unit?.get("column") ?? null, (name) => reshape(choose(name)));
  const cap = unit && textInput(session, () => unit, "max_rows", unit.get("max_rows"), { name: "Most rows kept", read: typedNumber });
  const storage = session.policy.get("storage") ?? "snapshot";
  const storages = [["snapshot", "Snapshot"], ["virtual", "Virtual"]];
  return [
    section(
      "Privacy unit",
      "If one person can have several rows, choose the column that names the person.",
      el("div.fields", {}, field("Protect", protects), cap && field("Most rows kept", cap)),
    ),
    section(
      "Storage",
      storage === "virtual" ? "Every query scans the table, and the table is frozen." : "Counts once. The table may go on changing.",
      segments("Storage", storages, storage, (kind) => reshape((policy) => policy.set("storage", kind))),
    ),
  ];
}
