import { without } from "../common/chips.js";
import { currentView, setFilter } from "./address.js";

/** Adds what was selected in a chart to the filter, last, because the newest condition has priority. */
export function select(chosen, adding) {
  let { filter } = currentView();
  for (const [column, picked] of Object.entries(chosen)) {
    const wanted = combined(Object.hasOwn(filter, column) && filter[column], picked, adding);
    filter = { ...without(filter, column), ...(wanted && { [column]: wanted }) };
  }
  setFilter(filter);
}

/** Picking the same categories again lets them go. */
function combined(before, picked, adding) {
  if (!Array.isArray(before) || !Array.isArray(picked)) return picked;
  const repeated = picked.every((value) => before.includes(value));
  if (!adding) return repeated && picked.length === before.length ? null : picked;
  const values = repeated ? before.filter((value) => !picked.includes(value)) : [...new Set([...before, ...picked])];
  return values.length ? values : null;
}
