import { segments, select, toggle } from "../common/controls.js";
import { el } from "../common/dom.js";
import { Decimal, typedNumber } from "./exact-json.js";
import { field, section, textInput } from "./fields.js";
import { AUTO, periodOf, setGrowth, setPerson, specsOf } from "./policy.js";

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
  return section("Total ε", null, el("div.epsilon", {}, el("div", {}, slider, ends), input), deltaRow(session));
}

function deltaRow(session) {
  const delta = session.policy.get("delta") ?? null;
  const allow = (on) => session.reshape((policy) => (on ? policy.set("delta", new Decimal("1e-8")) : policy.delete("delta")), { refit: false });
  const title = "δ is about the chance that the bound of ε fails. It buys much less noise where there are many synopses.";
  const input = delta !== null && textInput(session, () => session.policy, "delta", delta instanceof Decimal ? Number(delta).toExponential() : delta, { name: "δ", read: typedNumber });
  return el("div.epsilon.delta", { title }, toggle("Allow a tiny δ, for less noise", delta !== null, allow), input);
}

export function growthForm(session) {
  const { policy, source } = session;
  const [growth, period] = [policy.get("growth"), periodOf(policy)];
  const isPublished = (name) => policy.get("columns") === AUTO || specsOf(policy, "columns").has(name);
  const times = source.columns.filter(({ name, family }) => /^(date|timestamp)/.test(family) && isPublished(name));
  if (!times.length && !growth) return null;
  const options = [[null, "Does not grow"], ...times.map(({ name }) => [name, name])];
  const input = (label, key, placeholder) => field(label, textInput(session, () => growth, key, growth.get(key), { name: label, placeholder }));
  const isAutomatic = policy.get("columns") === AUTO || specsOf(policy, "columns").get(period) === AUTO;
  return section(
    "Growth",
    "A refresh adds each period of this column once it has ended, at no further cost. Its maximum is how long that can go on.",
    el(
      "div.fields",
      {},
      field("Grows by", select("Grows by", options, period, (name) => session.reshape(() => setGrowth(policy, name)))),
      growth && isAutomatic && input("Period", "step", "1 month"),
      growth && input("Wait for late rows", "wait", "0 days"),
    ),
  );
}

export function unitForm(session) {
  const unit = session.policy.get("privacy_unit");
  const people = session.source.columns.map(({ name }) => [name, `Each ${name}`]);
  const reshape = (change) => session.reshape(change, { refit: false });
  const choose = (name) => reshape((policy) => setPerson(policy, name, new Decimal("10")));
  const protects = select("Protect", [[null, "Each row"], ...people], unit?.get("column") ?? null, choose);
  const cap = unit && textInput(session, () => unit, "max_rows", unit.get("max_rows"), { name: "Most rows kept", read: typedNumber });
  const storage = session.policy.get("storage") ?? "snapshot";
  const storages = [["snapshot", "Snapshot"], ["virtual", "Virtual"]];
  return [
    section(
      "Privacy unit",
      unit?.get("per")
        ? "Each person is protected in one period. Someone with rows in 12 periods gets 12 times ε, or worse with δ."
        : "If one person can have several rows, choose the column that names the person.",
      el("div.fields", {}, field("Protect", protects), cap && field("Most rows kept", cap)),
    ),
    section(
      "Storage",
      storage === "virtual" ? "Every query scans the table, and the table is frozen." : "Counts once. The table may go on changing.",
      segments("Storage", storages, storage, (kind) => reshape((policy) => policy.set("storage", kind))),
    ),
  ];
}
