import { Refusal, post } from "../common/api.js";
import { button } from "../common/controls.js";
import { el, fill, icon } from "../common/dom.js";
import { sentence } from "../common/format.js";
import { errorState, note } from "../common/states.js";
import { Editor } from "./editor.js";
import { confirmPublish, save } from "./finishing.js";
import { Gauges } from "./gauges.js";
import { Preview } from "./preview.js";
import { Session } from "./session.js";
import { clampingTable, lossTable, marginTables } from "./tables.js";

const main = document.getElementById("main");

function buildTop(session) {
  const { table, path } = session.source;
  const file = el("span.file.push", { title: path });
  const publish = button("Publish…", () => confirmPublish(session), { kind: "primary" });
  const refresh = () => {
    publish.disabled = !session.valid;
    if (session.pending) return;
    const state = session.tidyText === session.saved ? "Saved" : "Not saved";
    fill(file, el("span", {}, path.split(/[\\/]/).at(-1), " · "), state);
  };
  session.on("edited", refresh);
  session.on("checked", refresh);
  addEventListener("beforeunload", (event) => {
    if (session.tidyText !== (session.saved ?? session.opened)) event.preventDefault();
  });
  fill(
    document.getElementById("top"),
    el("div.crumb", {}, el("h1", {}, table)),
    el("span.pill.warm", {}, icon("lock"), "Shows true counts"),
    file,
    button("Save", () => save(session, refresh)),
    publish,
  );
}

function verdictNotes(session) {
  const { problem, report } = session.verdict;
  if (!problem) {
    return [session.cautions.map((text) => note(sentence(text), "warning")), report.discovery?.notes.map((text) => note(sentence(text)))];
  }
  const text = [el("strong", {}, `${sentence(problem.message)}. `), problem.detail && `${problem.detail} `, problem.hint];
  return el("div.callout.problem", {}, icon("alert"), el("p", {}, text));
}

function build(source) {
  document.title = `${source.table} · Curate · Overlook`;
  const remarks = el("div.notes.remarks", { role: "status" });
  const [losses, margins] = ["losses", "margins"].map((name) => el(`section.panel.tables.${name}`, { hidden: true }));
  const session = new Session(source, remarks);
  const gauges = new Gauges(session, (counts) => {
    fill(losses, clampingTable(counts, session.report), lossTable(counts, session.report));
    losses.hidden = false;
  });
  const preview = new Preview(session, gauges);
  const editor = new Editor(session, (names, measure) => preview.open(names, measure));
  session.on("checked", () => {
    fill(remarks, verdictNotes(session));
    for (const panel of [losses, margins]) panel.classList.toggle("stale", !session.verdict.report);
    margins.hidden = !session.report;
    losses.hidden ||= !session.report;
    if (session.report) fill(margins, marginTables(session.report));
  });
  buildTop(session);
  fill(main, gauges.node, el("div.bench", {}, editor.node, el("div.results", {}, remarks, preview.node, margins, losses)));
  session.check();
}

async function start() {
  try {
    build(await post("start"));
  } catch (error) {
    if (!(error instanceof Refusal)) console.error(error);
    fill(main, errorState(error, start));
  }
}

start();
