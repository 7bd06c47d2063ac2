// Inputs bound to one key of a Map in the policy.
import { toggle } from "../common/controls.js";
import { el } from "../common/dom.js";
import { isUnfilled } from "./policy.js";

export function field(label, control) {
  return el("label.field", {}, el("span", {}, label), control);
}

const advice = (value) => (isUnfilled(value) ? value.replace(/^FILL IN:? */, "") : null);

/** `entry()` gives the Map, and `read` turns the text into a value. An empty input removes the key. */
export function textInput(session, entry, key, value, { name, read = (text) => text, placeholder = "" }) {
  const store = ({ target }) =>
    session.edit(() => (target.value === "" ? entry().delete(key) : entry().set(key, read(target.value))));
  return el("input", {
    type: "text",
    value: isUnfilled(value) ? "" : String(value ?? ""),
    placeholder: isUnfilled(value) ? "Fill in" : placeholder,
    title: advice(value),
    spellcheck: false,
    autocomplete: "off",
    "aria-label": name,
    "data-key": name,
    oninput: store,
  });
}

/** One value a line. A list that lines cannot hold is left to the JSON editor. */
export function listInput(session, spec, key, { name, read }) {
  const values = Array.isArray(spec.get(key)) ? spec.get(key).filter((value) => !isUnfilled(value)) : [];
  if (values.some((value) => value === null || /^$|[\r\n]/.test(value))) {
    return el("p.muted", {}, "This list holds an empty text or a line break. Edit it as JSON.");
  }
  const written = new Map(values.map((value) => [String(value), value]));
  const lines = (text) => text.split("\n").filter(Boolean).map((line) => written.get(line) ?? read(line));
  return el("textarea", {
    value: values.join("\n"),
    rows: Math.min(Math.max(values.length + 1, 3), 7),
    placeholder: "One a line",
    spellcheck: false,
    "aria-label": name,
    "data-key": name,
    oninput: ({ target }) => session.edit(() => spec.set(key, lines(target.value))),
  });
}

/** A key that is true, or absent. Any other value that it had, such as a label, comes back with it. */
export function flag(session, spec, key, label) {
  const value = spec.get(key);
  return toggle(label, Boolean(value), (on) => session.edit(() => (on ? spec.set(key, value || true) : spec.delete(key))));
}

/** `heading` is a title, or a title and a control to stand beside it. */
export function section(heading, text, ...content) {
  const [title, control] = [heading].flat();
  return el("section.group", {}, el("header", {}, el("h2", {}, title), control), text && el("p.muted", {}, text), content);
}
