// The view lives in the address's fragment, and nowhere else.

const NAMES = ["release", "x", "y", "by", "measure"];
const DEFAULTS = {
  filter: {},
  statistic: "mean",
  whole: false,
  buckets: "auto",
  pie: false,
  cdf: null,
  log: false,
  doubt: "hide",
  multiple: 1.5,
  highlight: null,
};

function decoded(text) {
  try {
    return JSON.parse(text);
  } catch {
    return text; // a bare word, or something for the server to refuse
  }
}

export function currentView() {
  const fields = new URLSearchParams(location.hash.slice(1));
  const names = NAMES.map((name) => [name, fields.get(name)]);
  const options = Object.entries(DEFAULTS).map(([name, usual]) => [name, fields.has(name) ? decoded(fields.get(name)) : usual]);
  return Object.fromEntries([...names, ...options]);
}

export const hasReadableFilter = ({ filter }) => typeof filter === "object" && filter !== null && !Array.isArray(filter);

export function addressOf(view) {
  const fields = new URLSearchParams();
  for (const [name, value] of Object.entries(view)) {
    if (value === null || JSON.stringify(value) === JSON.stringify(DEFAULTS[name])) continue;
    fields.set(name, typeof value === "string" ? value : JSON.stringify(value));
  }
  return `#${fields}`;
}

/** The address of other columns, under the same filter and measure. */
export function addressOfChart({ release, filter, measure, statistic }, x = null, y = null, by = null) {
  return addressOf({ release, x, y, by, measure, statistic, filter });
}

/** With `replace`, Back skips the view that is left. */
export function go(changes, { replace = false } = {}) {
  const address = addressOf({ ...currentView(), ...changes });
  if (address === location.hash) return;
  history[replace ? "replaceState" : "pushState"](null, "", address);
  dispatchEvent(new Event("hashchange"));
}

export function setFilter(filter) {
  go({ filter, highlight: null });
}
