// Changes to a policy's structure. Whatever the forms do not know of is left as it is.

export const AUTO = "auto";

export const isUnfilled = (value) => typeof value === "string" && value.startsWith("FILL IN");

export const needsFilling = (spec) => spec instanceof Map && [...spec.values()].flat().some(isUnfilled);

export function entriesOf(policy, list) {
  const entries = policy.get(list);
  return Array.isArray(entries) ? entries.filter((entry) => entry instanceof Map) : [];
}

/** The entries of "columns" or "measures". There are none while the whole is "auto". */
export const specsOf = (policy, part) => (policy?.get(part) instanceof Map ? policy.get(part) : new Map());

export const periodOf = (policy) => policy.get("growth")?.get?.("column") ?? null;

const listIn = (entry, key) => (Array.isArray(entry.get(key)) ? entry.get(key) : []);
export const measuresOf = (entry) => listIn(entry, "measures");
export const groupingOf = (entry) => listIn(entry, "by");

/** Whether the forms can show the policy without losing any of it. */
export function fitsForms(policy) {
  const listOf = (name, fits) => !policy.has(name) || (Array.isArray(policy.get(name)) && policy.get(name).every(fits));
  const specs = (part) => part === AUTO || (part instanceof Map && [...part.values()].every((spec) => spec === AUTO || spec instanceof Map));
  return (
    specs(policy.get("columns")) &&
    specs(policy.get("measures") ?? new Map()) &&
    listOf("synopses", (entry) => entry instanceof Map && Array.isArray(entry.get("columns"))) &&
    listOf("distinct", (entry) => entry instanceof Map) &&
    ["privacy_unit", "growth"].every((key) => (policy.get(key) ?? new Map()) instanceof Map)
  );
}

/** A number, "auto", or null where only the listed synopses are published. */
export function togetherOf(policy) {
  const together = policy.get("together") ?? (policy.get("columns") === AUTO && !policy.has("synopses") ? AUTO : null);
  return together === null || together === AUTO ? together : Number(together);
}

const synopsisOf = (...names) => new Map([["columns", names]]);

/** Those that are written, or else the default of one for each column. */
export function synopsesOf(policy) {
  const singles = () => [...specsOf(policy, "columns").keys()].map((name) => synopsisOf(name));
  return policy.get("synopses") ?? (togetherOf(policy) ? [] : singles());
}

/** Writes out the default, so that it can be changed. */
export function listSynopses(policy) {
  if (togetherOf(policy) === AUTO) policy.set("together", AUTO); // a list would end that default
  return policy.set("synopses", synopsesOf(policy)).get("synopses");
}

export function addSynopsis(policy, names, measure = null) {
  const listed = listSynopses(policy);
  const same = (entry) => entry.get("columns").length === names.length && names.every((name) => entry.get("columns").includes(name));
  if (!listed.some(same)) listed.push(synopsisOf(...names));
  const entry = listed.find(same);
  if (measure !== null && !measuresOf(entry).includes(measure)) entry.set("measures", [...measuresOf(entry), measure]);
}

/** `by` is a list of columns, "auto" or null. */
export function addDistinct(policy, name, by) {
  const entry = new Map([["column", name], ...(by ? [["by", by]] : [])]);
  policy.set("distinct", [...entriesOf(policy, "distinct"), entry]);
}

export function addSpec(policy, part, name, spec) {
  policy.set(part, specsOf(policy, part).set(name, spec));
  if (part === "columns" && policy.has("synopses") && !togetherOf(policy)) addSynopsis(policy, [name]);
}

function keep(policy, list, wanted) {
  if (policy.has(list)) policy.set(list, policy.get(list).filter(wanted));
}

export function removeSpec(policy, part, name) {
  policy.get(part).delete(name);
  if (part === "measures") {
    for (const entry of entriesOf(policy, "synopses").filter((each) => measuresOf(each).includes(name))) {
      entry.set("measures", measuresOf(entry).filter((each) => each !== name));
    }
    return;
  }
  keep(policy, "synopses", (entry) => !entry.get("columns").includes(name));
  keep(policy, "distinct", (entry) => entry.get("column") !== name && !groupingOf(entry).includes(name));
  if (periodOf(policy) === name) setGrowth(policy, null);
}

export function setGrowth(policy, column) {
  if (column === null) policy.delete("growth");
  else policy.set("growth", (policy.get("growth") ?? new Map()).set("column", column));
  if (policy.get("columns") !== AUTO && specsOf(policy, "columns").get(column) !== AUTO) policy.get("growth")?.delete("step");
  sayPer(policy);
}

/** With automatic columns, a person gets what `overlook publish --person` gives them. */
export function setPerson(policy, column, maxRows) {
  const before = policy.get("privacy_unit");
  keep(policy, "distinct", (entry) => entry.get("by") !== AUTO || entry.get("column") !== before?.get("column"));
  if (policy.get("distinct")?.length === 0) policy.delete("distinct");
  if (column === null) return policy.delete("privacy_unit");
  const automatic = policy.get("columns") === AUTO;
  const unit = before ?? new Map([["column", column], ["max_rows", automatic ? AUTO : maxRows]]);
  policy.set("privacy_unit", unit.set("column", column));
  if (automatic && !entriesOf(policy, "distinct").some((entry) => entry.get("column") === column)) addDistinct(policy, column, AUTO);
  sayPer(policy);
}

function sayPer(policy) {
  if (policy.get("growth")) policy.get("privacy_unit")?.set("per", "period");
  else policy.get("privacy_unit")?.delete("per");
}
