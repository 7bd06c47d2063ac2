// Saving the policy, and publishing under it.
import { post } from "../common/api.js";
import { button, openDialog, toggle } from "../common/controls.js";
import { el, fill } from "../common/dom.js";
import { exactly, plural, powerOfTen } from "../common/format.js";
import { explained, note, toast } from "../common/states.js";
import { field } from "./fields.js";

export async function save(session, onSaved) {
  const { path } = session.source;
  try {
    const reply = await post("save", { policy: session.text, stamp: session.stamp });
    if (!reply.written) return confirmOverwrite(session, reply.stamp, onSaved);
    [session.stamp, session.saved] = [reply.stamp, reply.policy];
    toast(`Saved to ${path}`);
    onSaved();
  } catch (error) {
    toast(`Not saved. ${explained(error)}`);
  }
}

function confirmOverwrite(session, stamp, onSaved) {
  const overwrite = () => {
    dialog.close();
    session.stamp = stamp;
    save(session, onSaved);
  };
  const dialog = openDialog(
    "The file has changed",
    el("p", {}, `Something else wrote ${session.source.path} after this page read it. Reload the page to see that version.`),
    el("div.row", {}, button("Cancel", () => dialog.close(), { kind: "plain.push" }), button("Overwrite it", overwrite, { kind: "primary" })),
  );
}

const costOf = ({ epsilon, delta }) => `ε ${exactly(epsilon)}${delta ? ` and δ ${powerOfTen(delta)}` : ""}`;

function terms(report, table) {
  const { privacy_unit: unit, storage, growth, auto } = report;
  const cap = () => (auto?.max_rows ? "a cap on their rows that is found privately" : `up to ${plural(unit.max_rows, "row")}`);
  const facts = [
    ["Source", table],
    ["Spends", costOf(report)],
    ["Protects", unit ? `each ${unit.column}${growth ? " in each period" : ""}, with ${cap()}` : "each row"],
    ...(growth ? [["Grows", `by ${growth.column}, with each overlook refresh`]] : []),
    ...(auto ? [["Finds", "what is automatic anew, so it may differ a little from the preview"]] : []),
    ["Storage", storage === "virtual" ? "virtual, which freezes the table" : "snapshot"],
  ];
  return el("dl.terms", {}, facts.map(([name, text]) => [el("dt", {}, name), el("dd", {}, text)]));
}

const shellWord = (text) => (/^[\w.]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);

export function confirmPublish(session) {
  const { policy, report, affordable, limit_needed: limit, free_name: freeName, releases } = session.verdict; // what is shown is what is published
  const { table } = session.source;
  const name = el("input", { type: "text", value: freeName, spellcheck: false, autofocus: true, oninput: () => refresh() });
  const replaces = () => releases.includes(name.value);
  const replacing = el("div.notes");
  const status = el("div.notes", { role: "alert" });
  let understood = false;
  let working = false;

  const refresh = () => {
    go.disabled = !understood || working || !affordable;
    cancel.disabled = working;
    go.textContent = working ? "Publishing…" : replaces() ? "Replace for good" : "Publish for good";
    fill(replacing, replaces() && note(`This takes the place of the release ${name.value}. Its readers, grants and views stay.`, "warning"));
  };
  const publish = async () => {
    working = true;
    refresh();
    try {
      const { release, notices } = await post("publish", { policy, release: name.value, replace: replaces() });
      dialog.close();
      announcePublished(release, report, notices);
    } catch (error) {
      if (dialog.open) fill(status, note(explained(error), "warning"));
      else toast(`Not published. ${explained(error)}`);
    }
    working = false;
    refresh();
    session.check();
  };
  const understand = (checked) => {
    understood = checked;
    refresh();
  };
  const go = button("Publish for good", publish, { kind: "primary", disabled: true });
  const cancel = button("Cancel", () => dialog.close(), { kind: "plain.push" });
  const warning = "Analysts can query the release at once, and its ε is spent for ever. Retracting it refunds nothing.";
  const raise = "The table's budget does not cover this. To raise it by just enough, run:";
  const dialog = openDialog(
    "Publish this release?",
    field("Release name", name),
    replacing,
    terms(report, table),
    el("div.callout", {}, el("p", {}, el("strong", {}, "This cannot be undone. "), warning)),
    el("div.notes", {}, [...session.cautions, ...(affordable ? [] : [raise])].map((text) => note(text, "warning"))),
    affordable
      ? toggle("I understand that this cannot be undone", false, understand)
      : el("pre", {}, `overlook budget ${shellWord(table)} --limit ${limit}`),
    status,
    el("div.row", {}, cancel, go),
  );
}

function announcePublished(release, report, notices) {
  const literal = `'${release.replaceAll("'", "''")}'`;
  const dialog = openDialog(
    `Published ${release}`,
    el("p", {}, `It spent ${costOf(report)}, under a fresh key. Analysts can open it with overlook serve, or ask in SQL:`),
    el("pre", {}, `SELECT * FROM private_count(${literal});`),
    el("div.notes", {}, notices.map((text) => note(text))),
    el("div.row", {}, button("Done", () => dialog.close(), { kind: "primary.push" })),
  );
}
