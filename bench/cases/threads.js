import assert from 'node:assert/strict';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { MessageChannel, Worker } from 'node:worker_threads';
import { median, rate, sumBelow, warmTime } from '../support/timing.js';
import { crunch } from '../support/work.js';

const filename = new URL('../support/work.js', import.meta.url).href;
const plainWorker = (workerData) =>
  new Worker(new URL('../support/plain-worker.js', import.meta.url), { workerData });
const loadTally = async () => (await import('../support/tally.js')).Tally;

/** Each `post` gets its own loop, so that no contender pays for a call that the others do not. */
async function postRate(count, post, take, options) {
  const work = async () => {
    post(count);
    assert.equal(await take(), sumBelow(count));
  };
  return rate(count, work, options);
}

async function postNumbers(count, options) {
  const tally = await (await loadTally()).spawn();
  const post = (n) => {
    for (let i = 0; i < n; i++) tally.postEvent('add', i);
  };
  return postRate(count, post, () => tally.call('take'), options);
}

const point = (id) => ({ id, name: 'sensor', value: 0.5 });

function postMessages(message) {
  const worker = plainWorker('tally');
  const post = (n) => {
    for (let i = 0; i < n; i++) worker.postMessage(message(i));
    worker.postMessage(null);
  };
  return postRate(1e6, post, async () => (await once(worker, 'message'))[0], {
    warmUps: 1,
    runs: 1,
  });
}

async function postLines(message) {
  const { port1, port2: port } = new MessageChannel();
  const stream = new (await import('thread-stream')).default({
    filename: fileURLToPath(new URL('../support/stream-worker.js', import.meta.url)),
    workerData: { port },
    workerOpts: { transferList: [port] },
  });
  await once(stream, 'ready');
  const post = (n) => {
    for (let i = 0; i < n; i++) stream.write(`${JSON.stringify(message(i))}\n`);
    stream.write('null\n');
  };
  return postRate(1e6, post, async () => (await once(port1, 'message'))[0], {
    warmUps: 1,
    runs: 1,
  });
}

const poolifierWorker = (task) =>
  fileURLToPath(new URL(`../support/poolifier-${task}.js`, import.meta.url));

/** For each library, a function that calls a worker's `echo`, set up as its own README shows. */
function callers(inFlight, piscinaOptions) {
  const pool = {
    filename,
    name: 'echo',
    minThreads: 1,
    maxThreads: 1,
    concurrentTasksPerWorker: inFlight,
  };
  return {
    async loopd() {
      const tally = await (await loadTally()).spawn();
      return (value) => tally.call('echo', value);
    },
    async piscina() {
      const piscina = new (await import('piscina')).Piscina({ ...pool, ...piscinaOptions });
      return (value) => piscina.run(value);
    },
    async tinypool() {
      const tinypool = new (await import('tinypool')).Tinypool(pool);
      return (value) => tinypool.run(value);
    },
    async poolifier() {
      const threads = new (await import('poolifier')).FixedThreadPool(1, poolifierWorker('echo'));
      return (value) => threads.execute(value);
    },
    async comlink() {
      const { default: endpoint } = await import('comlink/dist/esm/node-adapter.mjs');
      const worker = plainWorker('comlink').setMaxListeners(0);
      const remote = (await import('comlink')).wrap(endpoint(worker));
      return (value) => remote.echo(value);
    },
    async 'hand-written postMessage'() {
      const waiting = [];
      const worker = plainWorker('echo').on('message', (value) => waiting.shift()(value));
      return (value) =>
        new Promise((resolve) => waiting.push(resolve) && worker.postMessage(value));
    },
  };
}

const measuring = (contenders, measure) =>
  Object.fromEntries(
    Object.entries(contenders).map(([name, create]) => [
      name,
      async () => measure(await create(), name),
    ]),
  );

async function roundTrip(call) {
  const times = [];
  for (let i = 0; i < 20_000; i++) {
    const start = performance.now();
    const answer = await call(i);
    times.push(performance.now() - start);
    assert.equal(answer, i);
  }
  return 1000 * median(times.slice(10_000));
}

async function inFlightRate(call, name) {
  const count = name === 'loopd' ? 300_000 : 30_000;
  const work = async () => {
    let [next, sum] = [0, 0];
    const lane = async () => {
      while (next < count) {
        const answer = await call(next++);
        sum += answer;
      }
    };
    await Promise.all(Array.from({ length: 1000 }, lane));
    assert.equal(sum, sumBelow(count));
  };
  return 1000 * (await rate(count, work, { warmUps: 1 }));
}

/** The time for tasks of these sizes, all submitted at once. */
function poolTime(call, sizes) {
  const answers = new Map([...new Set(sizes)].map((size) => [size, crunch(size)]));
  const work = async () =>
    assert.deepEqual(
      await Promise.all(sizes.map((size) => call(size))),
      sizes.map((size) => answers.get(size)),
    );
  return warmTime(work, { warmUps: 1 });
}

const SIMILAR_SIZES = Array.from({ length: 200 }, (_, i) => 1 + ((i * 7) % 9));
/** Short tasks, with a few long ones that dealing in turn would give to one thread. */
const FEW_LONG_SIZES = Array.from({ length: 1000 }, (_, i) => (i % 200 === 0 ? 150 : 0.25));
/** From 0.01 to 10, as many in each power of ten, in no order. */
const UNEVEN_SIZES = Array.from({ length: 1000 }, (_, i) => 10 ** (((i * 619) % 1000) * 0.003 - 2));

const loadPool = async () =>
  new (await import('loopd')).LooperPool({ threads: 2 }).spawn(await loadTally());

/** For each library, a function that has a pool of two threads run `crunch`. */
const pools = {
  async loopd() {
    const tally = await loadPool();
    return (size) => tally.call('crunch', size);
  },
  async piscina() {
    const { Piscina } = await import('piscina');
    const pool = new Piscina({ filename, name: 'crunch', minThreads: 2, maxThreads: 2 });
    return (size) => pool.run(size);
  },
  async poolifier() {
    const { FixedThreadPool } = await import('poolifier');
    const worker = poolifierWorker('crunch');
    // Only with its queue does it move tasks between threads.
    const pool = new FixedThreadPool(2, worker, { enableTasksQueue: true });
    return (size) => pool.execute(size);
  },
};

const total = (sums) => sums.reduce((sum, each) => sum + each);

/** A batch of posts to two threads. By hand they are dealt in turn, and no spare copy is kept. */
function poolPosts(what, target, method, count, message) {
  const measure = async (post, take) => 1000 * (await postRate(count, post, take, { runs: 5 }));
  return {
    figures: [
      { title: `Posts to a pool of two, ${what}`, unit: 'k/s', higherIsBetter: true, target },
    ],
    contenders: {
      async loopd() {
        const tally = await loadPool();
        const post = (n) => {
          for (let i = 0; i < n; i++) tally.postEvent(method, message(i));
        };
        return measure(post, async () => {
          await tally.idle();
          return total(await tally.broadcast('take'));
        });
      },
      postMessage() {
        const workers = [plainWorker('tally'), plainWorker('tally')];
        const post = (n) => {
          for (let i = 0; i < n; i++) workers[i % 2].postMessage(message(i));
          for (const worker of workers) worker.postMessage(null);
        };
        const sumOf = async (worker) => (await once(worker, 'message'))[0];
        return measure(post, async () => total(await Promise.all(workers.map(sumOf))));
      },
    },
  };
}

const entries = (id) => new Map().set('id', id).set('name', 'sensor');
const ROWS = Array.from({ length: 500 }, (_, id) => point(id));
const page = (id) => ({ id, rows: ROWS });
const BLOCK = Buffer.alloc(2 ** 16);

function block(id) {
  BLOCK.writeUInt32BE(id, BLOCK.length - 4);
  return BLOCK;
}

const LIBRARIES = ['piscina', 'tinypool', 'poolifier', 'comlink'];
const { loopd, piscina, poolifier, 'hand-written postMessage': byHand } = callers(1);

export const cases = {
  'post-number': {
    figures: [
      {
        title: 'Post to a worker, one number',
        unit: 'M/s',
        higherIsBetter: true,
        against: ['postMessage'],
        target: 25,
        byWorstRound: true,
      },
    ],
    contenders: {
      loopd: () => postNumbers(1e6),
      postMessage: () => postMessages((i) => i),
      'thread-stream': () => postLines((i) => i),
    },
  },
  'post-object': {
    figures: [
      {
        title: 'Post to a worker, small object',
        unit: 'M/s',
        higherIsBetter: true,
        against: ['postMessage'],
        target: 10,
        byWorstRound: true,
      },
    ],
    contenders: {
      async loopd() {
        const tally = await (await loadTally()).spawn();
        const post = (n) => {
          for (let i = 0; i < n; i++) tally.postEvent('addPoint', point(i));
        };
        return postRate(1e6, post, () => tally.call('take'), { warmUps: 1, runs: 1 });
      },
      postMessage: () => postMessages(point),
      'thread-stream': () => postLines(point),
    },
  },
  'pool-post-object': poolPosts('small object', 4, 'addPoint', 2e5, point),
  'pool-post-map': poolPosts('small Map', 2, 'addEntry', 1e5, entries),
  'pool-post-rows': poolPosts('500 small objects', 1, 'addPoint', 1000, page),
  'pool-post-buffer': poolPosts('64 KB Buffer', 0.5, 'addBytes', 4000, block),
  'round-trip': {
    figures: [{ title: '`call` round trip, median', unit: 'µs', against: LIBRARIES, target: 3 }],
    contenders: measuring(callers(1), roundTrip),
  },
  'in-flight': {
    figures: [
      {
        title: '`call`, 1,000 in flight',
        unit: 'k/s',
        higherIsBetter: true,
        against: LIBRARIES,
        target: 25,
      },
    ],
    contenders: measuring(callers(1000), inFlightRate),
  },
  'one-core': {
    via: ['taskset', '-c', '0'],
    figures: [
      {
        title: '`call` round trip, pinned to one core',
        unit: 'µs',
        against: ['piscina'],
        target: 1,
      },
    ],
    contenders: measuring(
      {
        loopd,
        piscina,
        'piscina, async': callers(1, { atomics: 'async' }).piscina,
        poolifier,
        'hand-written postMessage': byHand,
      },
      roundTrip,
    ),
  },
  pool: {
    figures: [{ title: 'CPU-bound work on two threads', unit: 'ms', target: 1 }],
    contenders: measuring({ loopd: pools.loopd, piscina: pools.piscina }, (call) =>
      poolTime(call, SIMILAR_SIZES),
    ),
  },
  uneven: {
    figures: [{ title: 'Tasks of uneven length on two threads', unit: 'ms', target: 1 }],
    contenders: measuring(pools, (call) => poolTime(call, UNEVEN_SIZES)),
  },
  'few-long': {
    figures: [{ title: 'A few long tasks among short ones', unit: 'ms', target: 1 }],
    contenders: measuring(pools, (call) => poolTime(call, FEW_LONG_SIZES)),
  },
  spawns: {
    isRunOnce: true,
    mostRounds: 1,
    figures: [
      { title: 'Memory after 1,000 spawns and closes over 100', unit: 'ratio', limit: 1.2 },
      { title: 'Of that, live objects and buffers', key: 'live', unit: 'ratio', limit: 1.2 },
      { title: 'Memory after 2,000 of them over 1,000', key: 'later', unit: 'ratio', limit: 1.2 },
    ],
    contenders: {
      async loopd() {
        const Tally = await loadTally();
        const memoryAfter = async (count) => {
          for (let i = 0; i < count; i++) await (await Tally.spawn()).close();
          // The collector gives memory back in the background, and in two steps.
          for (const _ of [1, 2]) await sleep(500, globalThis.gc());
          const { rss, heapUsed, arrayBuffers } = process.memoryUsage();
          return { rss, live: heapUsed + arrayBuffers };
        };
        const early = await memoryAfter(100);
        const middle = await memoryAfter(900);
        const late = await memoryAfter(1000);
        const live = middle.live / early.live;
        return { value: middle.rss / early.rss, live, later: late.rss / middle.rss };
      },
    },
  },
  'post-growth': {
    figures: [{ title: 'Cost of a post to a worker, 3 M over 300,000', unit: 'ratio', limit: 1.5 }],
    contenders: {
      loopd: async () =>
        (await postNumbers(3e5, { warmUps: 10, runs: 11 })) / (await postNumbers(3e6)),
    },
  },
};
