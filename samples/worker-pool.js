// Spread CPU-bound work over a pool of threads.
import { isMainThread } from 'node:worker_threads';
import { EventHandler, LooperPool } from 'loopd';

export class Primes extends EventHandler {
  static module = import.meta.url;

  countBelow(limit) {
    const composite = new Uint8Array(limit);
    let count = 0;
    for (let n = 2; n < limit; n++) {
      if (composite[n]) continue;
      count++;
      for (let multiple = n * n; multiple < limit; multiple += n) composite[multiple] = 1;
    }
    return count;
  }
}

// The workers load this file too, to find the class.
if (isMainThread) {
  const pool = new LooperPool({ threads: 2 });
  const primes = await pool.spawn(Primes);
  console.log(await Promise.all([1e4, 1e5, 1e6].map((limit) => primes.call('countBelow', limit))));
  await pool.close();
}

// Prints:
// [ 1229, 9592, 78498 ]
