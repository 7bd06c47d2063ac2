import { Refusal, post } from "../common/api.js";
import { select } from "../common/controls.js";
import { el, fill, icon } from "../common/dom.js";
import { emptyState, errorState, toast } from "../common/states.js";
import { addressOf, addressOfChart, currentView, go, hasReadableFilter } from "./address.js";
import { Card } from "./card.js";
import { watch } from "./editions.js";
import { Explorer } from "./explorer.js";
import { FilterBar } from "./filter-bar.js";
import { combinations, heading, summary } from "./overview.js";
import { Release } from "./release.js";

const main = document.getElementById("main");
const MOST_WAYS_OUT = 3;
let page = null;
let turn = 0;

class Page {
  #columnShown;

  constructor(release, releases) {
    Object.assign(this, { release, releases });
    this.head = el("section.head");
    this.filters = new FilterBar(release);
    this.explorer = new Explorer(release);
    this.cards = release.columns.map((column) => new Card(release, column));
    this.others = el("h2.others", {}, "Other columns");
    this.together = el("section.together");
    const grid = el("div.cards", {}, this.cards.map((card) => card.node));
    fill(main, this.head, this.filters.node, this.explorer.node, this.others, grid, this.together);
  }

  update(view) {
    const exploring = view.x !== null;
    document.title = [view.x, view.release, "Overlook"].filter(Boolean).join(" · ");
    drawTop(this.releases, view);
    fill(this.head, exploring ? heading(this.release, view) : summary(this.release));
    for (const part of [this.explorer, this.filters, ...this.cards]) part.update(view);
    this.others.className = exploring ? "others" : "unseen";
    this.others.textContent = exploring ? "Other columns" : "Columns";
    this.others.hidden = this.cards.every((card) => card.node.hidden);
    fill(this.together, combinations(this.release, view));
    const moved = this.#columnShown !== undefined && this.#columnShown !== JSON.stringify([view.x, view.y, view.by]);
    this.#columnShown = JSON.stringify([view.x, view.y, view.by]);
    if (moved && !this.explorer.node.contains(document.activeElement)) {
      scrollTo(0, 0);
      this.head.querySelector("h1").focus({ preventScroll: true });
    }
  }
}

function drawTop(releases, view) {
  const names = releases.map(({ release }) => [release, release]);
  const open = (release) => (location.hash = addressOf({ release }));
  const link = el("a", { href: addressOfChart(view), "data-key": "home" }, view.release);
  const title = "Every number carries differentially private noise. Exploring spends no ε.";
  fill(
    document.getElementById("top"),
    el("nav.crumb", {}, names.length > 1 ? select("Release", names, view.release, open) : link),
    el("span.pill.push", { title }, icon("lock"), "Private answers"),
  );
}

/** A release that no longer answers must not hide the others. */
function waysOut(name, releases) {
  const others = releases.filter((each) => each.release !== name).slice(0, MOST_WAYS_OUT);
  const links = others.map(({ release }) => el("a.button", { href: addressOf({ release }) }, `Open ${release}`));
  return links.length ? links : [el("a.button", { href: "#" }, "Start over")];
}

/** With `afresh`, the release is read again. What is on show stays until then. */
async function route(afresh = false) {
  const [view, mine] = [currentView(), ++turn];
  let releases = [];
  try {
    if (!hasReadableFilter(view)) {
      throw new Refusal({ message: "the filter in this address is damaged", hint: "The link may have been cut short." });
    }
    if (page?.release.name !== view.release || afresh) {
      const before = page?.release.name === view.release ? page.release : null;
      page = null;
      if (!before) fill(main, el("div.skeleton.page-skeleton", { role: "status", "aria-label": "Loading" }));
      ({ releases } = await post("releases"));
      watch(releases, changed);
      const release = view.release === null ? null : new Release(await post("release", { release: view.release }));
      if (mine !== turn) return;
      if (!release && releases.length) return go({ release: releases[0].release }, { replace: true });
      if (!release) {
        return fill(main, emptyState("Nothing is published yet", "A curator makes the first release with overlook curate or overlook publish."));
      }
      page = new Page(release, releases);
      if (before) toast(before.listing.published_at === release.listing.published_at ? "New periods have closed." : "The release has been replaced.");
    }
    page.update(view);
  } catch (error) {
    if (!(error instanceof Refusal)) console.error(error);
    if (mine !== turn) return;
    page = null;
    fill(document.getElementById("top"));
    fill(main, errorState(error, () => route(), ...waysOut(view.release, releases)));
  }
}

function changed(releases) {
  const own = releases.find(({ release }) => release === page?.release.name);
  if (!own || own.edition !== page.release.listing.edition) return route(true);
  page.releases = releases;
  drawTop(releases, currentView());
}

addEventListener("hashchange", () => route());
route();
