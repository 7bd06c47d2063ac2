// JSON in which numbers keep their digits, and objects are Maps, so that any name keeps its place.

const NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d{1,3})?$/;

export class Decimal {
  constructor(text) {
    this.text = text;
  }

  toString() {
    return this.text;
  }
}

/** A Decimal if the text is a number. Otherwise the text itself, which the server will name in its refusal. */
export function typedNumber(text) {
  const tidy = text.trim().replace(/^(-?)\.(?=\d)/, (_, sign) => `${sign}0.`).replace(/(\d)\.$/, "$1");
  return NUMBER.test(tidy) ? new Decimal(tidy) : text;
}

/** Reads what the server wrote, which is always strict JSON. */
export function parse(text) {
  const tokens = text.matchAll(/"(?:[^"\\]|\\.)*"|[[\]{}]|[^\s[\]{},:"]+/g);
  const next = () => tokens.next().value[0];
  const entries = (closer, read) => {
    const found = [];
    for (let token = next(); token !== closer; token = next()) found.push(read(token));
    return found;
  };
  const value = (token) => {
    if (token === "{") return new Map(entries("}", (name) => [JSON.parse(name), value(next())]));
    if (token === "[") return entries("]", value);
    return /^[-\d]/.test(token) ? new Decimal(token) : JSON.parse(token);
  };
  return value(next());
}

export function stringify(value) {
  if (value instanceof Map) return `{${[...value].map((entry) => entry.map(stringify).join(": ")).join(", ")}}`;
  if (Array.isArray(value)) return `[${value.map(stringify).join(", ")}]`;
  return value instanceof Decimal ? value.text : JSON.stringify(value);
}
