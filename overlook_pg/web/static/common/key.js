import { el } from "./dom.js";

/** What a chart's marks mean. `entries` are [swatch, text]. */
export function key(...entries) {
  const items = entries.filter(Boolean).map(([swatch, text]) => el("span", {}, el(`i.swatch.${swatch}`), text));
  return el("div.key", {}, items);
}
