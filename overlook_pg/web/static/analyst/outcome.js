// What the large chart and the small ones do alike with a reply.
import { button } from "../common/controls.js";
import { emptyState, errorState, note } from "../common/states.js";
import { currentView, go, setFilter } from "./address.js";

function clearButton() {
  return Object.keys(currentView().filter).length > 0 && button("Clear the filters", () => setFilter({}));
}

function rowsButton() {
  return currentView().measure !== null && button("Show rows", () => go({ measure: null }));
}

export async function drawReply(chart, reply) {
  if (reply.spec) await chart.draw(reply.spec, reply.axes);
  else chart.replace(emptyState("Nothing in this range", "The filter holds none of the published cells.", clearButton()));
}

export function drawFailure(chart, slot, error) {
  const mayPass = !error.sqlstate?.startsWith("OV");
  chart.replace(errorState(error, mayPass && (() => slot.refresh()), !mayPass && clearButton(), !mayPass && rowsButton()));
}

export function notesOf(reply) {
  return [
    reply.spec && reply.faint && note(`No ${reply.statistic} here stands clear of the noise: there are few rows, or none.`),
    reply.spec && reply.notes.map((text) => note(text)),
  ];
}
