import { el, icon } from "./dom.js";

export function button(label, onclick, { kind = "plain", symbol, ...properties } = {}) {
  const own = { type: "button", onclick, "data-key": label, ...properties };
  return el(`button.button.${kind}`, own, symbol && icon(symbol), label);
}

export function iconButton(symbol, label, onclick) {
  const properties = { type: "button", title: label, "aria-label": label, "data-key": label, onclick };
  return el("button.button.quiet.square", properties, icon(symbol));
}

export function labelled(label, control) {
  return el("label.labelled", {}, el("span", {}, label), control);
}

/** `known` are [value, text, disabled]. Values may be of any type. */
export function select(name, known, current, choose) {
  const options = known.some(([value]) => value === current) ? known : [[current, "Choose…", true], ...known];
  const choices = options.map(([value, text, disabled]) => el("option", { disabled, selected: value === current }, text));
  const onchange = (event) => choose(options[event.target.selectedIndex][0]);
  return el("select", { "aria-label": name, "data-key": name, onchange }, choices);
}

/** `options` are [value, text, why it cannot be chosen]. */
export function segments(name, options, current, choose) {
  const buttons = options.map(([value, text, obstacle]) => {
    const state = { "aria-pressed": value === current, disabled: Boolean(obstacle), title: obstacle || null };
    return el("button", { type: "button", "data-key": `${name} ${text}`, onclick: () => choose(value), ...state }, text);
  });
  return el("div.segments", { role: "group", "aria-label": name }, buttons);
}

export function toggle(label, checked, change) {
  const onchange = (event) => change(event.target.checked);
  return el("label.toggle", {}, el("input", { type: "checkbox", checked, "data-key": label, onchange }), label);
}

/** A modal that removes itself when it closes. */
export function openDialog(title, ...content) {
  const close = iconButton("close", "Close", () => dialog.close());
  const heading = el("header", {}, el("h2", {}, title), close);
  const dialog = el("dialog", { "aria-label": title, onclose: () => dialog.remove() }, heading, content);
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}
