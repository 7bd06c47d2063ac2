// Changes to a policy's structure. Whatever the forms do not know of is left as it is.

export const isUnfilled = (value) => typeof value === "string" && value.startsWith("FILL IN");

export const needsFilling = (spec) => [...spec.values()].flat().some(isUnfilled);

export function entriesOf(policy, list) {
  const entries = policy.get(list);
  return Array.isArray(entries) ? entries.filter((entry) => entry instanceof Map) : [];
}

/** Whether the forms can show the policy without losing any of it. */
export function fitsForms(policy) {
  const listOf = (name, fits) => !policy.has(name) || (Array.isArray(policy.get(name)) && policy.get(name).every(fits));
  return (
    policy.get("columns") instanceof Map &&
    [...policy.get("columns").values()].every((spec) => spec instanceof Map) &&
    listOf("synopses", (entry) => entry instanceof Map && Array.isArray(entry.get("columns"))) &&
    listOf("distinct", (entry) => entry instanceof Map) &&
    (policy.get("privacy_unit") ?? new Map()) instanceof Map
  );
}

const synopsisOf = (...names) => new Map([["columns", names]]);

/** Writes out the default of one synopsis for each column, so that it can be changed. */
export function listSynopses(policy) {
  if (!policy.has("synopses")) policy.set("synopses", [...policy.get("columns").keys()].map((name) => synopsisOf(name)));
  return policy.get("synopses");
}

export function addSynopsis(policy, names) {
  listSynopses(policy).push(synopsisOf(...names));
}

export function addDistinct(policy, name) {
  policy.set("distinct", [...entriesOf(policy, "distinct"), new Map([["column", name]])]);
}

export function addColumn(policy, name, spec) {
  policy.get("columns").set(name, spec);
  if (policy.has("synopses")) addSynopsis(policy, [name]);
}

export function removeColumn(policy, name) {
  policy.get("columns").delete(name);
  const keep = (list, wanted) => policy.has(list) && policy.set(list, policy.get(list).filter(wanted));
  keep("synopses", (entry) => !entry.get("columns").includes(name));
  keep("distinct", (entry) => entry.get("column") !== name);
}
