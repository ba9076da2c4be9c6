// Keeps a daemon under mixed load, and fails unless its memory and descriptors stay flat.
//
//   npm run soak -- [minutes]
import assert from 'node:assert/strict';
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'loopd/net';
import { scratchFolder, startDaemon } from './support/scratch.js';
import { median } from './support/timing.js';

const minutes = Number(process.argv[2] ?? 10);
const folder = scratchFolder();
const handler = { module: join(import.meta.dirname, 'support/tally.js'), method: 'echo' };
const jobs = {
  files: { watch: { path: 'in', catchUp: true }, concurrency: 2, run: ['rm', '{path}'] },
  batch: {
    watch: 'in',
    debounce: { quiet: '200ms', maxWait: '1s' },
    run: 'wc -c < "$LOOPD_PATHS_FILE"',
  },
  lines: { socket: 'lines.sock', handler },
  ticks: { every: '500ms', cron: '* * * * * *', signal: 'SIGUSR2', run: 'echo tick' },
  flaky: { run: 'exit 1', retry: { attempts: 2, backoff: '10ms' }, onFailure: 'lines' },
  slow: { run: 'sleep 10', timeout: '50ms', onBusy: 'restart' },
};
const settings = {
  history: { keep: 100, keepFailed: 100 },
  log: { rotation: { size: '1MB', keep: 1 } },
  jobs,
};
const { child, client } = await startDaemon(folder, settings);

const samples = [];
const end = performance.now() + minutes * 60_000;
for (let round = 0; performance.now() < end; round++) {
  mkdirSync(join(folder, `in/${round}`), { recursive: true });
  for (let i = 0; i < 4; i++) writeFileSync(join(folder, `in/${round}/${i}`), 'x');
  rmSync(join(folder, `in/${round - 20}`), { recursive: true, force: true });
  const socket = await connect(join(folder, 'lines.sock'));
  await socket.send('line\n'.repeat(20));
  socket.close();
  await Promise.all([
    client.post('flaky'),
    client.post('slow', { delay: 20 }),
    child.kill('SIGUSR2'),
    sleep(250),
  ]);
  if (round % 40 === 39) await client.reload();
  if (round % 4 > 0) continue;
  samples.push({
    heapMb: (await client.status()).heapUsed / 2 ** 20,
    privateMb:
      Number(/RssAnon:\s*(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))[1]) / 1024,
    descriptors: readdirSync(`/proc/${child.pid}/fd`).length,
  });
}

const runs = (await client.status()).jobs
  .flatMap(({ totals }) => Object.values(totals))
  .reduce((a, b) => a + b);
console.log(`${runs} runs in ${minutes} minutes. Medians of each fifth of the time:`);
for (const [key, slack] of Object.entries({ heapMb: 5, privateMb: 10, descriptors: 4 })) {
  const fifth = (i) =>
    median(
      samples
        .slice((i * samples.length) / 5, ((i + 1) * samples.length) / 5)
        .map((sample) => sample[key]),
    );
  console.log(key, [0, 1, 2, 3, 4].map((i) => fifth(i).toFixed(0)).join(', '));
  assert.ok(fifth(4) <= fifth(1) + slack, `${key} grew`); // The first fifth is the warming up.
}
await client.stop();
