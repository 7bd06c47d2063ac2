// The large chart's controls. Each only changes the address.
import { iconButton, labelled, segments, select, toggle } from "../common/controls.js";
import { el } from "../common/dom.js";
import { exactly } from "../common/format.js";
import { go } from "./address.js";

const MOST_CELLS_DRAWN = 1500;

const kindOf = (view) => (view.y !== null ? "heatmap" : view.pie && view.by === null ? "pie" : "histogram");

export const showsCdf = (release, view) => view.cdf ?? release.column(view.x)?.kind !== "values";

/** Keeps as many of the wanted columns as were published together. */
function plot(release, view, changes) {
  let { x, y, by } = { ...view, ...changes };
  if (!release.holds(x, y)) y = null;
  if (!release.holds(x, y, by)) by = null;
  go({ ...changes, x, y, by, highlight: null, buckets: view.buckets === "cells" ? "auto" : view.buckets });
}

export function columnControls(release, view) {
  const change = (changes) => plot(release, view, changes);
  const options = (names) => names.map((name) => [name, name]);
  const partners = release.partners(view.x);
  const splitters = release.partners(view.x, view.y);
  const kind = kindOf(view);
  const kinds = [
    ["histogram", "Histogram"],
    ["pie", "Pie"],
    ["heatmap", "Heat map", !partners.length && `No synopsis holds ${view.x} with another column.`],
  ];
  const changesFor = {
    histogram: { pie: false, y: null },
    pie: { pie: true, y: null, by: null },
    heatmap: { pie: false, y: view.y ?? release.partners(view.x, view.by)[0] ?? view.by },
  };
  const trellis = select("Trellis by", [[null, "None"], ...options(splitters)], view.by, (by) => change({ by }));
  if (!splitters.length) Object.assign(trellis, { disabled: true, title: "No synopsis holds this with one more column." });
  return [
    segments("Chart", kinds, kind, (chosen) => change(changesFor[chosen])),
    labelled(kind === "heatmap" ? "X" : "Column", select("Column", options(release.partners()), view.x, (x) => change({ x }))),
    kind === "heatmap" && [
      iconButton("swap", "Swap the axes", () => go({ x: view.y, y: view.x })),
      labelled("Y", select("Y column", options(partners), view.y, (y) => change({ y }))),
    ],
    kind !== "pie" && labelled("Trellis by", trellis),
  ];
}

function bucketControl(release, view) {
  const ordered = [view.x, view.y].map((name) => release.column(name)).filter((column) => column && column.kind !== "values");
  if (!ordered.length) return null;
  const options = [["auto", "Automatic"], ...[50, 25, 10, 5].map((most) => [most, `Up to ${most}`])];
  if (kindOf(view) === "histogram" && view.by === null && ordered[0].cells <= MOST_CELLS_DRAWN) {
    options.push(["cells", "Every cell"]);
  }
  return labelled("Buckets", select("Buckets", options, view.buckets, (buckets) => go({ buckets, highlight: null })));
}

function doubtControls(release, view, chart) {
  const yardstick = view.statistic === "mean" && release.measure(view.measure)?.yardstick;
  const widest = (multiple) => (Number(multiple) ? `margins over ${exactly((yardstick / multiple).toPrecision(2))}` : "no mean");
  const wording = (multiple) => (yardstick ? widest(multiple) : `under ${Number(multiple).toFixed(2)} × margin`);
  const output = el("span.multiple", {}, wording(view.multiple));
  const slider = el("input", {
    type: "range",
    min: 0,
    max: 5,
    step: 0.25,
    value: view.multiple,
    "aria-label": "Multiple of the margin",
    "data-key": "multiple",
    oninput: () => {
      output.textContent = wording(slider.value);
      chart.set("multiple", slider.valueAsNumber);
    },
    onchange: () => go({ multiple: slider.valueAsNumber }, { replace: true }),
  });
  const fates = [["hide", "Hide"], ["whiten", "Whiten"]];
  return el("div.row.doubt", {}, segments("Uncertain cells", fates, view.doubt, (doubt) => go({ doubt })), output, slider);
}

export function displayControls(release, view, chart) {
  const kind = kindOf(view);
  return [
    bucketControl(release, view),
    kind === "histogram" && view.by === null && view.measure === null && toggle("CDF", showsCdf(release, view), (cdf) => go({ cdf })),
    kind !== "pie" && view.measure === null && toggle("Log scale", view.log, (log) => go({ log })),
    kind === "heatmap" && doubtControls(release, view, chart),
  ];
}
