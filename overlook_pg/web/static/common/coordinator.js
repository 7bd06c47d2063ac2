// Each part of a page declares the query it needs, and this module runs them.
// A part has one request in flight at most. Its newest wish wins, and replies to older ones are dropped.
import { Refusal, post, postEach } from "./api.js";

const AT_ONCE = 3;
const SLOW_MS = 300;
const slots = new Set();
let requests = 0;

export class Slot {
  wish = null;
  settled = null; // the key of what is on show
  running = false;
  #fading = null;

  /** `show(reply)` and `fail(error)` draw into `node`.
   * While an urgent slot has work, the others wait. A patient one waits until all the others are painted.
   * `batch` is for a route that takes a list: so many slots share a request, and so are painted in one frame. */
  constructor(node, { show, fail, urgent = false, patient = false, batch = null }) {
    Object.assign(this, { node, show, fail, urgent, patient, batch });
  }

  want(route, body) {
    this.wish = { route, body, key: JSON.stringify([route, body]) };
    slots.add(this);
    this.#markBusy(this.running || this.due);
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
    this.#markBusy(false);
  }

  get due() {
    return this.wish !== null && this.wish.key !== this.settled;
  }

  async take(promised) {
    const { body, key } = this.wish;
    const current = () => this.wish?.key === key;
    this.running = true;
    try {
      const reply = await promised;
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
  }

  finish() {
    this.running = false;
    this.#markBusy(this.due);
  }

  /** A timer marks a slow answer, because a transition's delay would have the browser draw frames all the while. */
  #markBusy(busy) {
    this.node.setAttribute("aria-busy", busy);
    if (busy) return void (this.#fading ??= setTimeout(() => this.node.toggleAttribute("data-slow", true), SLOW_MS));
    clearTimeout(this.#fading);
    this.#fading = null;
    this.node.removeAttribute("data-slow");
  }
}

function painted() {
  return new Promise((resolve) => {
    requestAnimationFrame(() => setTimeout(resolve));
    setTimeout(resolve, 100); // a hidden tab paints nothing
  });
}

async function run(group) {
  const [{ wish, batch, urgent, patient }] = group;
  const replies = batch ? postEach(wish.route, group.map((slot) => slot.wish.body)) : [post(wish.route, wish.body)];
  requests += 1;
  await Promise.all(group.map((slot, at) => slot.take(replies[at])));
  const othersWork = [...slots].some((slot) => !group.includes(slot) && !slot.patient && (slot.due || slot.running));
  if ((urgent || !(patient || othersWork)) && !group.some((slot) => slot.due)) await painted();
  requests -= 1;
  for (const slot of group) slot.finish();
  advance();
}

function advance() {
  for (const slot of slots) if (!slot.due && !slot.running) slots.delete(slot);
  const all = [...slots];
  const turn = [all.filter((slot) => slot.urgent), all.filter((slot) => !slot.patient)].find((group) => group.length) ?? all;
  const waits = (slot) => slot.due && !slot.running;
  for (const slot of turn) {
    if (!waits(slot) || (!slot.urgent && requests >= AT_ONCE)) continue;
    run(slot.batch ? turn.filter((each) => waits(each) && each.wish.route === slot.wish.route).slice(0, slot.batch) : [slot]);
  }
}
