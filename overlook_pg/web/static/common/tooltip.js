import { el, fill } from "./dom.js";
import { whole } from "./format.js";

const tooltip = document.getElementById("tooltip");

function lines(datum) {
  if ("upto" in datum) return [el("strong", {}, `About ${datum.about}`), el("small", {}, "Drag to highlight cells")];
  const exact = datum.ci_low === datum.ci_high;
  if (!("count" in datum)) return measureLines(datum, exact);
  return [
    el("span", {}, datum.place),
    el("strong", {}, `${datum.interval} ${datum.interval === "1" ? "row" : "rows"}`),
    datum.share && el("span", {}, `${datum.share} of the whole`),
    !exact && el("small", {}, `99% interval, around ${whole(datum.count)}`),
    datum.so_far && el("small", {}, `About ${datum.so_far} up to here`),
    !exact && datum.ci_low <= 0 && el("small.doubt", {}, "Noise could explain this count"),
  ];
}

function measureLines(datum, exact) {
  const name = "mean" in datum ? "Mean" : "Sum";
  return [
    el("span", {}, datum.place),
    el("strong", {}, datum.around ? `${name} ${datum.interval}` : datum.interval),
    datum.share && el("span", {}, `${datum.share} of the whole`),
    datum.around && !exact && el("small", {}, `99% interval, around ${datum.around}`),
    name === "Sum" && !exact && datum.ci_low <= 0 && datum.ci_high >= 0 && el("small.doubt", {}, "Noise could explain this sum"),
  ];
}

/** `x` and `y` are in the window. With `spoken`, a screen reader says it too. */
export function showTooltip(datum, x, y, spoken) {
  fill(tooltip, lines(datum));
  tooltip.hidden = false;
  const { offsetWidth: width, offsetHeight: height } = tooltip;
  const left = x + 16 + width < document.documentElement.clientWidth ? x + 16 : x - 16 - width;
  tooltip.style.left = `${Math.max(left, 4)}px`;
  tooltip.style.top = `${y - height - 12 > 0 ? y - height - 12 : y + 20}px`;
  if (spoken) announce([...tooltip.children].map((line) => line.textContent).join(". "));
}

export function hideTooltip() {
  tooltip.hidden = true;
}

export function announce(text) {
  document.getElementById("announcer").textContent = text;
}

addEventListener("scroll", hideTooltip, { capture: true, passive: true });
