import { iconButton } from "./controls.js";
import { el } from "./dom.js";
import { condition } from "./format.js";

export function without(filter, column) {
  return Object.fromEntries(Object.entries(filter).filter(([name]) => name !== column));
}

/** One chip for each condition of a filter. `change` gets the filter without it. */
export function filterChips(filter, change) {
  return Object.entries(filter).map(([column, wanted]) => {
    const remove = iconButton("close", `Remove the filter on ${column}`, () => change(without(filter, column)));
    return el("span.chip", {}, el("strong", {}, column), el("span", {}, condition(wanted)), remove);
  });
}
