// A chart's SQL, and its downloads.
import { post } from "../common/api.js";
import { button, openDialog } from "../common/controls.js";
import { el } from "../common/dom.js";
import { explained, note, toast } from "../common/states.js";

async function download(kind, view, report) {
  try {
    const standalone = { ...view, compact: false, ...(view.compact && { width: 800, height: 340 }) };
    const href = URL.createObjectURL(await post(`download/${kind}`, standalone));
    const name = [view.release, view.measure && view.statistic, view.measure, view.x, view.y, view.by].filter(Boolean).join("-");
    el("a", { href, download: `${name}.${kind}` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  } catch (error) {
    report(explained(error));
  }
}

export function downloadButtons(view, kind, report = toast) {
  return ["csv", "png", "svg"].map((format) => {
    const label = format.toUpperCase();
    const options = { kind, symbol: "download", "aria-label": `Download ${label}` };
    return button(label, () => download(format, view, report), options);
  });
}

export function showSql(view, sql) {
  const status = el("div.notes", { role: "status" });
  const report = (text, tone = "warning") => status.replaceChildren(note(text, tone));
  const copy = () =>
    navigator.clipboard.writeText(sql).then(
      () => report("Copied.", "info"),
      () => report("The browser kept the clipboard closed. Select the text and copy it."),
    );
  openDialog(
    "The SQL behind this chart",
    el("p.muted", {}, "Run it in psql for the very same numbers. Asking again spends no ε."),
    el("pre", { tabIndex: 0 }, sql),
    status,
    el("div.row", {}, downloadButtons(view, "plain", report), button("Copy SQL", copy, { kind: "primary.push" })),
  );
}
