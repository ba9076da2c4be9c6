import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { CLI, launch, residentMb, scratchFolder, startDaemon } from '../support/scratch.js';
import { elapsed, median, warmTime } from '../support/timing.js';

/** Both run this, and it notes the time in nanoseconds. */
const STAMP = 'date +%s%N >> stamps';

async function latency(arm) {
  const folder = scratchFolder();
  mkdirSync(join(folder, 'in'));
  await arm(folder);
  const closed = [];
  for (let i = 0; i < 100; i++) {
    await sleep(30);
    writeFileSync(join(folder, 'in', `file-${i}`), 'x');
    closed.push(performance.timeOrigin + performance.now());
  }
  await sleep(500);
  const stamps = readFileSync(join(folder, 'stamps'), 'utf8').trim().split('\n');
  assert.equal(stamps.length, closed.length);
  return median(stamps.map((stamp, i) => stamp / 1e6 - closed[i]).slice(30));
}

function cpuMs(pid) {
  const ns = readdirSync(`/proc/${pid}/task`).map((task) =>
    Number.parseInt(readFileSync(`/proc/${pid}/task/${task}/schedstat`, 'utf8'), 10),
  );
  return ns.reduce((a, b) => a + b) / 1e6;
}

/** A third each of schedules, intervals and watches. */
function manyJobs(count, folder) {
  const triggers = [
    (i) => ({ cron: `${i % 60} 3 1 1 *` }),
    () => ({ every: '6h' }),
    (i) => ({ watch: mkdirSync(join(folder, `in-${i}`), { recursive: true }) }),
  ];
  return Object.fromEntries(
    Array.from({ length: count }, (_, i) => [`job-${i}`, { ...triggers[i % 3](i), run: ['true'] }]),
  );
}

async function restartTime(daemon, folder, settings, signal) {
  daemon.child.kill(signal);
  await once(daemon.child, 'exit');
  return elapsed(async () => Object.assign(daemon, await startDaemon(folder, settings)));
}

async function backlog() {
  const [folder, settings] = [scratchFolder(), { jobs: { job: { run: ['true'] } } }];
  const daemon = await startDaemon(folder, settings);
  const restarts = async () => [
    await restartTime(daemon, folder, settings, 'SIGTERM'),
    await restartTime(daemon, folder, settings, 'SIGKILL'),
  ];
  const empty = await restarts();
  let heap = 0;
  const fill = (count) =>
    elapsed(async () => {
      for (let done = 0; done < count; done += 4000) {
        await Promise.all(
          Array.from({ length: 4000 }, (_, i) =>
            daemon.client.post('job', { delay: 1e8 + ((i * 7919 + done) % 1e6) }),
          ),
        );
        heap = Math.max(heap, (await daemon.client.status()).heapUsed / 2 ** 20);
      }
    });
  const firstTenth = await fill(100_000);
  const rest = await fill(900_000);
  const full = await restarts();
  assert.equal((await daemon.client.status()).jobs[0].delayed, 1e6);
  return {
    heap,
    stop: full[0] / empty[0],
    crash: full[1] / empty[1],
    growth: (firstTenth + rest) / firstTenth / 10,
  };
}

async function bareMemory() {
  const child = launch(process.execPath, ['-e', 'setInterval(() => {}, 1e6)']);
  await sleep(1000);
  return residentMb(child.pid);
}

const commandTime = (...args) => warmTime(() => execFileSync(process.execPath, args), { runs: 15 });

export const cases = {
  latency: {
    figures: [{ title: 'File closed to command running, stored durably', unit: 'ms', target: 0.8 }],
    contenders: {
      loopd: () =>
        latency((folder) =>
          startDaemon(folder, { jobs: { job: { watch: 'in', run: ['sh', '-c', STAMP] } } }),
        ),
      'inotifywait loop': () =>
        latency(async (cwd) => {
          const watcher = launch('inotifywait', ['-m', '-e', 'close_write', 'in'], {
            cwd,
            stdio: 'pipe',
          });
          for (let text = ''; !text.includes('established'); )
            text += await once(watcher.stderr, 'data');
          launch('bash', ['-c', `while read -r line; do sh -c '${STAMP}'; done`], {
            cwd,
            stdio: [watcher.stdout, 'ignore', 'inherit'],
          });
        }),
    },
  },
  'idle-soon': {
    mostRounds: 1,
    figures: [
      { title: 'Memory of an idle daemon, 5 s after its start', unit: 'MB', target: 1 / 2 },
    ],
    contenders: {
      async loopd() {
        const folder = scratchFolder();
        const { child, client } = await startDaemon(folder, { jobs: manyJobs(9, folder) });
        await sleep(5000);
        const memory = residentMb(child.pid);
        assert.equal((await client.status()).jobs.length, 9);
        return memory;
      },
      'bare Node': bareMemory,
    },
  },
  idle: {
    isRunOnce: true,
    mostRounds: 1,
    figures: [
      {
        title: 'Memory of an idle daemon with 1,000 jobs',
        unit: 'MB',
        key: 'memory',
        target: 1 / 2.5,
      },
      { title: 'CPU of that daemon', unit: '%', key: 'cpu', limit: 0.1 },
    ],
    contenders: {
      async loopd() {
        const folder = scratchFolder();
        const { child, client } = await startDaemon(folder, { jobs: manyJobs(1000, folder) });
        await sleep(75_000); // V8 tidies up once, some time in the first minute.
        const before = cpuMs(child.pid);
        const ms = await elapsed(() => sleep(10_000));
        const result = {
          memory: residentMb(child.pid),
          cpu: (100 * (cpuMs(child.pid) - before)) / ms,
        };
        assert.equal((await client.status()).jobs.length, 1000);
        return result;
      },
      'bare Node': async () => ({ memory: await bareMemory() }),
    },
  },
  status: {
    figures: [{ title: '`loopd status`', unit: 'ms', target: 1 / 2.5 }],
    contenders: {
      async loopd() {
        const folder = scratchFolder();
        const { config } = await startDaemon(folder, { jobs: manyJobs(9, folder) });
        return commandTime(CLI, 'status', '-c', config);
      },
      'node -e 0': () => commandTime('-e', '0'),
    },
  },
  backlog: {
    isRunOnce: true,
    mostRounds: 1,
    figures: [
      {
        title: 'Peak heap while storing a million delayed runs',
        unit: 'MB',
        key: 'heap',
        limit: 100,
      },
      { title: 'Start with them over start with none', unit: 'ratio', key: 'stop', limit: 1.5 },
      { title: 'The same after a crash', unit: 'ratio', key: 'crash', limit: 1.5 },
      {
        title: 'Cost of storing a run, 1 M over 100,000',
        unit: 'ratio',
        key: 'growth',
        limit: 1.5,
      },
    ],
    contenders: { loopd: backlog },
  },
};
