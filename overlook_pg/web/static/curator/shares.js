// The split of ε, in whole units of 10^-40, so that the shares add up to the total exactly.
import { Decimal } from "./exact-json.js";
import { AUTO, entriesOf, measuresOf, periodOf, specsOf, synopsesOf, togetherOf } from "./policy.js";

const PLACES = 40;
const DIGITS_KEPT = 6;

function units(value) {
  const match = value instanceof Decimal && /^(\d+)\.?(\d*)(?:e(.+))?$/i.exec(value.text);
  const shift = match && PLACES - match[2].length + Number(match[3] ?? 0);
  return match && shift >= 0 ? BigInt(match[1] + match[2]) * 10n ** BigInt(shift) : 0n;
}

function decimal(amount) {
  const digits = amount.toString().padStart(PLACES + 1, "0");
  return new Decimal(`${digits.slice(0, -PLACES)}.${digits.slice(-PLACES)}`.replace(/\.?0*$/, ""));
}

const sum = (amounts) => amounts.reduce((total, amount) => total + amount, 0n);

/** About how many synopses the policy implies, beside those that it lists. It is 0 only if there is none. */
function unlisted(policy) {
  const [columns, measures] = ["columns", "measures"].map((part) => specsOf(policy, part));
  const isAutomatic = [policy.get("columns"), policy.get("measures"), ...columns.values(), ...measures.values()].includes(AUTO);
  if (togetherOf(policy) || isAutomatic) return Math.max(columns.size, 1);
  const listed = entriesOf(policy, "synopses");
  const bare = [...measures.keys()].filter((name) => !listed.some((entry) => measuresOf(entry).includes(name)));
  const isTotal = (entry) => [entry.get("columns")].flat().every((name) => name === periodOf(policy));
  const total = periodOf(policy) !== null && !listed.some(isTotal);
  return (policy.has("synopses") ? 0 : synopsesOf(policy).length) + bare.length + Number(total);
}

/** The split as it stands. Rescaling always starts from it, so rounding never builds up. */
export class Shares {
  constructor(policy) {
    const entries = [...entriesOf(policy, "synopses"), ...entriesOf(policy, "distinct")];
    this.owners = entries.filter((entry) => entry.has("epsilon"));
    this.written = this.owners.map((entry) => entry.get("epsilon"));
    this.amounts = this.written.map(units);
    this.sharers = entries.length - this.owners.length + unlisted(policy);
    this.total = units(policy.get("epsilon"));
  }

  get addsUp() {
    return this.sharers ? sum(this.amounts) < this.total : sum(this.amounts) === this.total;
  }

  get canScale() {
    return this.amounts.length > 0 && this.amounts.every((amount) => amount > 0n);
  }

  /** Gives each entry with its own ε the same proportion of a new total. */
  scaleTo(epsilon) {
    const total = units(epsilon);
    if (!total || !this.canScale) return;
    const [claimed, owners] = [sum(this.amounts), BigInt(this.amounts.length)];
    // Where nothing was left for the entries without their own, each is given an average share.
    const whole = this.addsUp ? this.total : claimed + (claimed * BigInt(this.sharers)) / owners;
    if (whole === total) return this.owners.forEach((entry, at) => entry.set("epsilon", this.written[at]));
    const scaled = this.amounts.map((amount) => rounded((amount * total) / whole));
    if (!this.sharers) scaled[scaled.indexOf(scaled.reduce((a, b) => (b > a ? b : a)))] += total - sum(scaled);
    this.owners.forEach((entry, at) => entry.set("epsilon", decimal(scaled[at])));
  }
}

function rounded(amount) {
  const quantum = 10n ** BigInt(Math.max(amount.toString().length - DIGITS_KEPT, 0));
  return amount - (amount % quantum);
}

export function fitShares(policy) {
  new Shares(policy).scaleTo(policy.get("epsilon"));
}
