// Runs in workerd. The callers are in here too, so that a whole measurement takes one HTTP request.
import { DurableObject } from 'cloudflare:workers';

export class Counter extends DurableObject {
  #total = this.stored();

  /** workerd holds the answer back until the write is on disk. */
  add(amount) {
    this.#total += amount;
    this.ctx.storage.kv.put('total', this.#total);
    return this.#total;
  }

  stored() {
    return this.ctx.storage.kv.get('total') ?? 0;
  }
}

export default {
  /** Each key gets a caller that makes `calls` calls. Answers with the totals that are then stored. */
  async fetch(request, { counters }) {
    const { keys, calls } = await request.json();
    const caller = async (key) => {
      const counter = counters.getByName(key);
      for (let i = 0; i < calls; i++) await counter.add(1);
      return counter.stored();
    };
    return Response.json(await Promise.all(keys.map(caller)));
  },
};
