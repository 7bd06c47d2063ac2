// Saving the policy, and publishing under it.
import { post } from "../common/api.js";
import { button, openDialog, toggle } from "../common/controls.js";
import { el, fill } from "../common/dom.js";
import { plural } from "../common/format.js";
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

function terms({ epsilon, privacy_unit: unit, storage }, table) {
  const facts = [
    ["Source", table],
    ["Spends", `ε ${epsilon}`],
    ["Protects", unit ? `each ${unit.column}, with up to ${plural(unit.max_rows, "row")}` : "each row"],
    ["Storage", storage === "virtual" ? "virtual, which freezes the table" : "snapshot"],
  ];
  return el("dl.terms", {}, facts.map(([name, text]) => [el("dt", {}, name), el("dd", {}, text)]));
}

const shellWord = (text) => (/^[\w.]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);

export function confirmPublish(session) {
  const { policy, report, affordable, limit_needed: limit, free_name: freeName } = session.verdict; // what is shown is what is published
  const { table } = session.source;
  const name = el("input", { type: "text", value: freeName, spellcheck: false, autofocus: true });
  const status = el("div.notes", { role: "alert" });
  let understood = false;
  let working = false;

  const refresh = () => {
    go.disabled = !understood || working || !affordable;
    cancel.disabled = working;
    go.textContent = working ? "Publishing…" : "Publish for good";
  };
  const publish = async () => {
    working = true;
    refresh();
    try {
      const { release } = await post("publish", { policy, release: name.value });
      dialog.close();
      announcePublished(release, report);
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
  const warning = "Every analyst can query the release at once, and its ε is spent for ever. Retracting it refunds nothing.";
  const raise = "The table's budget does not cover this. To raise it by just enough, run:";
  const dialog = openDialog(
    "Publish this release?",
    field("Release name", name),
    terms(report, table),
    el("div.callout", {}, el("p", {}, el("strong", {}, "This cannot be undone. "), warning)),
    el("div.notes", {}, [...report.warnings, ...(affordable ? [] : [raise])].map((text) => note(text, "warning"))),
    affordable
      ? toggle("I understand that this cannot be undone", false, understand)
      : el("pre", {}, `overlook budget ${shellWord(table)} --limit ${limit}`),
    status,
    el("div.row", {}, cancel, go),
  );
}

function announcePublished(release, { epsilon }) {
  const literal = `'${release.replaceAll("'", "''")}'`;
  const dialog = openDialog(
    `Published ${release}`,
    el("p", {}, `It spent ε ${epsilon}, under a fresh key. Analysts can open it with overlook serve, or ask in SQL:`),
    el("pre", {}, `SELECT * FROM private_count(${literal});`),
    el("div.row", {}, button("Done", () => dialog.close(), { kind: "primary.push" })),
  );
}
