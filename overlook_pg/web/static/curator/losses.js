// The rows that the policy would count as missing, or drop.
import { el } from "../common/dom.js";
import { percent, plural, whole } from "../common/format.js";

export function lossTable({ rows, without_person: nobody, over_cap: capped, columns }, report) {
  const amount = (count) => el("td", {}, count ? [whole(count), el("small", {}, ` ${percent(count, rows)}`)] : el("small", {}, "None"));
  const lines = report.columns.map(({ name, cells }) => {
    const { outside = 0, null: empty = 0 } = Object.hasOwn(columns, name) ? columns[name] : {};
    return el("tr", {}, el("th", { scope: "row" }, name), el("td", {}, whole(cells)), amount(empty), amount(outside));
  });
  const heads = ["Column", "Cells", "NULL", "Outside the cells"].map((text) => el("th", { scope: "col" }, text));
  const dropped = `The privacy unit drops ${whole(capped)} over the cap and ${whole(nobody)} with no person.`;
  return [
    el("header", {}, el("h2", {}, "Missing rows"), el("p.muted", {}, `True counts, of ${plural(rows, "row")}. `, report.privacy_unit && dropped)),
    el("table", {}, el("thead", {}, el("tr", {}, heads)), el("tbody", {}, lines)),
  ];
}
