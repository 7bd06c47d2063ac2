// The tables under the preview: the margins to expect, and how the rows suit the policy.
import { el } from "../common/dom.js";
import { exactly, percent, plural, sentence, whole } from "../common/format.js";

function table(title, text, heads, lines) {
  const row = ([name, ...cells]) => el("tr", {}, el("th", { scope: "row" }, name), cells.map((cell) => el("td", {}, cell)));
  const head = el("thead", {}, el("tr", {}, heads.map((each) => el("th", { scope: "col" }, each))));
  return [
    el("header", {}, el("h2", {}, title), el("p.muted", {}, text)),
    el("div.scroller", {}, el("table", {}, head, el("tbody", {}, lines.map(row)))),
  ];
}

const amountOf = (rows) => (count, ...more) => (count ? [whole(count), el("small", {}, ` ${percent(count, rows)}`, more)] : el("small", {}, "None"));

const entry = (entries, name) => (Object.hasOwn(entries, name) ? entries[name] : {});

/** The rows that the policy would count as missing, or drop. */
export function lossTable({ rows, without_person: nobody, over_cap: capped, columns }, report) {
  const amount = amountOf(rows);
  const lines = report.columns.map(({ name, cells, clamp, other }) => {
    const { outside, null: empty } = entry(columns, name);
    return [name, whole(cells), amount(empty), amount(outside, clamp ? ", in the end cells" : other !== null && `, as “${other}”`)];
  });
  const dropped = `The privacy unit drops ${whole(capped)} over the cap and ${whole(nobody)} with no person.`;
  const text = [`True counts, of ${plural(rows, "row")}. `, report.privacy_unit && dropped];
  return table("Missing rows", text, ["Column", "Cells", "NULL", "Outside the cells"], lines);
}

export function clampingTable({ rows, measures }, report) {
  const [amount, shown] = [amountOf(rows), (value) => ((value ?? null) === null ? "–" : exactly(value))];
  const lines = report.measures.map(({ name }) => {
    const { below, above, mean, clamped_mean: clamped, move, matters } = entry(measures, name);
    return [name, amount(below), amount(above), shown(mean), shown(clamped), el(matters ? "strong.warm" : "span", {}, shown(move))];
  });
  const text = "How far each measure's range moves its true mean. No interval covers this.";
  return lines.length > 0 && table("Clamping", text, ["Measure", "Below", "Above", "Mean", "Clamped", "Moves by"], lines);
}

export function marginTables({ groups, means, mean_rows: rows, synopses, epsilon, growth }) {
  const share = (part) => percent(Number(part.epsilon), Number(epsilon));
  const counts = groups.map((group) => [
    group.synopses > 1 ? `${sentence(group.title)} (${whole(group.synopses)})` : group.title.replace("(row count)", "Row count").replace(/^distinct /, "Distinct "),
    share(group),
    ...["cell", "bucket", "range"].map((kind) => `± ${whole(group[`${kind}_margin`])}`),
  ]);
  const sizes = [0, 1, 2, 3].filter((size) => means.some((mean) => size in mean.mean_margins));
  const margins = ({ mean_margins: found }) => sizes.map((size) => (size in found ? `± ${exactly(found[size].toPrecision(2))}` : "–"));
  const beside = sizes.map((size) => ["Overall", "By a column", "By two", "By three"][size]);
  const when = growth ? ", over all periods near the end" : "";
  return [
    counts.length > 0 &&
      table("Margins of counts", `Typical 99% margins${when}. The policy makes ${plural(synopses.length, "synopsis", "synopses")}.`, ["Synopses", "Share", "Cell", "Bucket", "Range"], counts),
    means.length > 0 &&
      table("Margins of means", `For a mean of ${plural(rows, "row")}. Ten times the rows get a tenth.`, ["Measure", "Share", ...beside], means.map((mean) => [mean.name, share(mean), ...margins(mean)])),
  ];
}
