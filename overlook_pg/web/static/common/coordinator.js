// Each part of a page declares the query it needs, and this module runs them.
// A part has one request in flight at most. Its newest wish wins, and replies to older ones are dropped.
import { Refusal, post } from "./api.js";

const AT_ONCE = 3;
const slots = new Set();

export class Slot {
  wish = null;
  settled = null; // the key of what is on show
  running = false;

  /** `show(reply)` and `fail(error)` draw into `node`.
   * While an urgent slot has work, the others wait. A patient one waits until all the others are painted. */
  constructor(node, { show, fail, urgent = false, patient = false }) {
    Object.assign(this, { node, show, fail, urgent, patient });
  }

  want(route, body) {
    this.wish = { route, body, key: JSON.stringify([route, body]) };
    slots.add(this);
    this.node.setAttribute("aria-busy", this.running || this.wish.key !== this.settled);
    queueMicrotask(advance);
  }

  /** Asks again, although the query is the same. */
  refresh() {
    this.settled = null;
    if (this.wish) this.want(this.wish.route, this.wish.body);
  }

  /** Withdraws the wish. With `cleared`, what was on show is gone too. */
  drop(cleared = true) {
    this.wish = null;
    if (cleared) this.settled = null;
    this.node.setAttribute("aria-busy", false);
  }

  get due() {
    return this.wish !== null && this.wish.key !== this.settled;
  }

  async run() {
    const { route, body, key } = this.wish;
    const current = () => this.wish?.key === key;
    this.running = true;
    try {
      const reply = await post(route, body);
      if (current()) {
        this.settled = key;
        await this.show(reply, body);
      }
    } catch (error) {
      if (!(error instanceof Refusal)) console.error(error);
      if (current()) {
        this.settled = key;
        this.fail(error);
      }
    }
    const last = this.urgent || (!this.patient && ![...slots].some((slot) => slot !== this && !slot.patient && (slot.due || slot.running)));
    if (last && !this.due) await painted();
    this.running = false;
    this.node.setAttribute("aria-busy", this.due);
    advance();
  }
}

function painted() {
  return new Promise((resolve) => {
    requestAnimationFrame(() => setTimeout(resolve));
    setTimeout(resolve, 100); // a hidden tab paints nothing
  });
}

function advance() {
  for (const slot of slots) if (!slot.due && !slot.running) slots.delete(slot);
  const urgent = [...slots].filter((slot) => slot.urgent);
  const running = () => [...slots].filter((slot) => slot.running).length;
  const ordinary = [...slots].filter((slot) => !slot.patient);
  for (const slot of [urgent, ordinary].find((group) => group.length) ?? slots) {
    if (slot.due && !slot.running && (slot.urgent || running() < AT_ONCE)) slot.run();
  }
}
