// Notices that a release has grown, or was replaced or retracted, while its page is open.
import { post } from "../common/api.js";

const EVERY_MS = 15_000;
let watched = null;
let asking = false;

/** Calls back with the releases now, each time they differ from these. */
export function watch(releases, changed) {
  watched = { releases, changed };
}

const fingerprint = (releases) => JSON.stringify(releases.map(({ release, edition }) => [release, edition]));

export async function check() {
  const mine = watched;
  if (!mine || asking || document.hidden) return;
  asking = true;
  try {
    const { releases } = await post("releases");
    if (mine !== watched || fingerprint(releases) === fingerprint(mine.releases)) return;
    watched = { ...mine, releases };
    mine.changed(releases);
  } catch {
    // The next check will do. A chart that is asked for meanwhile says what is wrong.
  } finally {
    asking = false;
  }
}

/** An answer from another edition must not stand beside the charts of this one for long. */
export function notice(release, { edition }) {
  if (edition !== release.listing.edition) check();
}

setInterval(check, EVERY_MS);
addEventListener("focus", check);
document.addEventListener("visibilitychange", check);
