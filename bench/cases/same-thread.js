import assert from 'node:assert/strict';
import { elapsed, rate, sumBelow, warmTime } from '../support/timing.js';

const newTally = async () => new (await import('../support/tally.js')).Tally();

async function postRate(count, options) {
  const tally = await newTally();
  const post = (n) => {
    for (let i = 0; i < n; i++) tally.postEvent('add', i);
  };
  const work = async () => {
    post(count);
    await tally.idle();
    assert.equal(tally.take(), sumBelow(count));
  };
  return rate(count, work, options);
}

/** Delays from one minute to about twenty, in no order. */
async function armAndCancel(count, arm, cancel, isPending) {
  const handles = new Array(count).fill(undefined);
  const armAll = () => {
    for (let i = 0; i < count; i++) handles[i] = arm(60_000 + ((i * 7919) % 1_000_003), i);
  };
  const cancelAll = () => {
    for (let i = 0; i < count; i++) cancel(handles[i]);
    handles.fill(undefined);
  };
  const heap = () => {
    globalThis.gc();
    return process.memoryUsage().heapUsed;
  };
  const before = heap();
  armAll();
  const bytes = (heap() - before) / count;
  assert.ok(isPending());
  cancelAll();
  heap();
  const value = await elapsed(() => [armAll(), cancelAll()]);
  assert.ok(!isPending());
  return { value, bytes };
}

async function delays(count) {
  const tally = await newTally();
  return armAndCancel(
    count,
    (ms, i) => tally.postDelayedEvent(ms, 'add', i),
    (handle) => handle.cancel(),
    () => tally.hasEvents(),
  );
}

/** Three slots, each with a total of its own. `emit` makes the loop. */
async function emitRate(connect, emit) {
  const totals = new Int32Array(3);
  connect((n) => {
    totals[0] += n;
  });
  connect((n) => {
    totals[1] += n;
  });
  connect((n) => {
    totals[2] += n;
  });
  const work = () => {
    totals.fill(0);
    for (let round = 0; round < 500; round++) emit(10_000);
    assert.deepEqual([...totals], Array(3).fill((500 * sumBelow(10_000)) | 0));
  };
  return 5000 / (await warmTime(work));
}

function namedEmitRate(emitter) {
  const emit = (count) => {
    for (let i = 0; i < count; i++) emitter.emit('tick', i);
  };
  return emitRate((slot) => emitter.on('tick', slot), emit);
}

export const cases = {
  'same-thread': {
    figures: [{ title: 'Post on the same thread', unit: 'M/s', higherIsBetter: true, target: 10 }],
    contenders: {
      loopd: () => postRate(1e6),
      setImmediate() {
        let sum = 0;
        const add = (number) => {
          sum += number;
        };
        const work = async (count) => {
          sum = 0;
          for (let i = 0; i < count; i++) setImmediate(add, i);
          await new Promise(setImmediate);
          assert.equal(sum, sumBelow(count));
        };
        return rate(1e6, work, { warmUps: 1 });
      },
    },
  },
  delays: {
    figures: [
      { title: 'Arm and cancel a million delays', unit: 'ms', target: 4 },
      { title: 'Memory of a pending delay', unit: 'bytes', key: 'bytes', target: 2 },
    ],
    contenders: {
      loopd: () => delays(1e6),
      setTimeout() {
        const never = () => assert.fail('it was cancelled');
        const isPending = () => process.getActiveResourcesInfo().includes('Timeout');
        return armAndCancel(1e6, (ms, i) => setTimeout(never, ms, i), clearTimeout, isPending);
      },
    },
  },
  emit: {
    figures: [
      {
        title: 'Emit to three slots',
        unit: 'M/s',
        higherIsBetter: true,
        against: ['eventemitter3'],
        target: 3,
      },
    ],
    contenders: {
      async loopd() {
        const signal = new (await import('loopd')).Signal();
        const emit = (count) => {
          for (let i = 0; i < count; i++) signal.emit(i);
        };
        return emitRate((slot) => signal.connect(slot), emit);
      },
      eventemitter3: async () => namedEmitRate(new (await import('eventemitter3')).EventEmitter()),
      tseep: async () => namedEmitRate(new (await import('tseep')).EventEmitter()),
    },
  },
  'queue-growth': {
    figures: [
      {
        title: 'Cost of a post on this thread, 3 M over 300,000',
        unit: 'ratio',
        key: 'posts',
        limit: 1.5,
      },
      { title: 'Cost of a delay, 3 M over 300,000', unit: 'ratio', key: 'delays', limit: 1.5 },
    ],
    contenders: {
      loopd: async () => ({
        posts: (await postRate(3e5, { warmUps: 10, runs: 11 })) / (await postRate(3e6)),
        delays: (await delays(3e6)).value / (await delays(3e5)).value / 10,
      }),
    },
  },
};
