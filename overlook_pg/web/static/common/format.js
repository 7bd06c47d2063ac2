export const whole = (count) => Number(count).toLocaleString("en-US").replace("-", "−");

export const plural = (count, one, many = `${one}s`) => `${whole(count)} ${Number(count) === 1 ? one : many}`;

export const margin = (estimate) => `± ${whole(estimate.ci_high - estimate.count)}`;

/** A count and its margin. Where noise could explain it, only its upper bound says anything. */
export function counted(estimate) {
  if (estimate.ci_low > 0) return [whole(estimate.count), margin(estimate)];
  return [estimate.ci_high > 0 ? `0 to ${whole(estimate.ci_high)}` : "about 0", ""];
}

/** For reading only: what is edited or published never passes through a float. */
export const epsilon = (value) => Number(value).toLocaleString("en-US", { maximumSignificantDigits: 4 });

/** With every digit that it has, however small. */
export const exactly = (value) => Number(value).toLocaleString("en-US", { maximumSignificantDigits: 15 }).replace("-", "−");

export function powerOfTen(value) {
  const [digits, power] = Number(value).toExponential().split("e");
  const raised = [...power.replace("+", "")].map((sign) => (sign === "-" ? "⁻" : "⁰¹²³⁴⁵⁶⁷⁸⁹"[sign])).join("");
  return `${digits === "1" ? "" : `${digits} × `}10${raised}`;
}

export function percent(part, total) {
  const share = total ? (100 * part) / total : 0;
  return share > 0 && share < 0.1 ? "under 0.1%" : `${share.toFixed(share < 10 && share > 0 ? 1 : 0)}%`;
}

/** An edge as the server writes it, without a midnight that says nothing. */
export const edge = (text) => String(text).replace(/^(\d{4}-\d\d-\d\d)[T ]00:00:00([+-][\d:]+|Z)?$/, "$1");

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export function condition(wanted) {
  if (wanted === null) return "missing";
  if (Array.isArray(wanted)) {
    const more = wanted.length > 4 ? ` and ${whole(wanted.length - 3)} more` : "";
    return wanted.slice(0, more ? 3 : 4).map(condition).join(", ") + more;
  }
  if (typeof wanted !== "object") return edge(wanted);
  if (Object.keys(wanted).join() === ">=,<") return `[${edge(wanted[">="])}, ${edge(wanted["<"])})`;
  const signs = { ">=": "≥", "<=": "≤", "!=": "≠" };
  return Object.entries(wanted)
    .map(([sign, bound]) => `${signs[sign] ?? sign} ${condition(bound)}`)
    .join(" and ");
}
