import { DurableHandler } from 'loopd/durable';

const THREE_DAYS = 3 * 86_400_000;

export class Counter extends DurableHandler {
  static module = import.meta.url;
  state = { total: 0 };

  add(amount) {
    this.state.total += amount;
    return this.state.total;
  }

  addAndRemind(amount) {
    this.removeEvents('remind');
    this.postDelayedEvent(THREE_DAYS, 'remind');
    return this.add(amount);
  }

  remind() {}

  total() {
    return this.state.total;
  }

  collectGarbage() {
    globalThis.gc();
  }
}
