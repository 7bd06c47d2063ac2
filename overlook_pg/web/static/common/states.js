// What stands in for a chart or a page, and what is said beside one.
import { button } from "./controls.js";
import { el, icon } from "./dom.js";
import { sentence } from "./format.js";

export function emptyState(title, text, ...actions) {
  const badge = el("span.badge", {}, icon("bars"));
  return el("div.state", {}, badge, el("strong", {}, title), el("p", {}, text), actionRow(actions));
}

export function errorState(error, retry, ...actions) {
  return el(
    "div.state.failed",
    { role: "alert" },
    el("span.badge", {}, icon("alert")),
    el("strong", {}, sentence(error.message)),
    [error.detail, error.hint].map((text) => text && el("p", {}, text)),
    actionRow([retry && button("Try again", retry, { symbol: "again" }), ...actions]),
  );
}

const actionRow = (actions) => actions.some(Boolean) && el("div.row", {}, actions);

export function note(text, tone = "info") {
  return el(`p.note.${tone}`, {}, icon(tone === "info" ? "info" : "alert"), el("span", {}, text));
}

export const explained = (error) => `${sentence(error.message)}. ${error.hint ?? ""}`;

let toastTimer;

export function toast(text) {
  const node = document.getElementById("toast");
  node.textContent = text;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (node.textContent = ""), 2500 + 40 * text.length);
}
