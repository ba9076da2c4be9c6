// Feeds three daemons posts, beside a cron job that fires each second, while it kills daemons, cuts their
// power, fills their disks, and restarts, fails over, stalls and fills their Redis. Then it checks what
// was run against the promises.
//
//   npm run faults -- --fleet [--events 10000] [--faults 50] [--seed 1]
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { answeringClient } from './answering-client.js';
import { passOnErrors } from './daemon-errors.js';
import { dice } from './dice.js';
import { DiskImage, hasLoopMounts } from './disk-image.js';
import { PRIMARY, startSentinelGroup, until } from './redis-servers.js';
import { checkPadding, padding, padUntilRefused, refuseEveryWrite } from './store-padding.js';

const defaults = { events: 10_000, faults: 50, seed: 1 };
const options = Object.fromEntries(
  Object.entries(defaults).map(([name, value]) => [name, { type: 'string', default: `${value}` }]),
);
const { values } = parseArgs({ options, strict: false });
const [events, faultCount, seed] = Object.keys(defaults).map((name) => Number(values[name]));

const CLI = join(import.meta.dirname, '../../dist/cli.js');
const STALLED_AFTER_MS = 4000;
const folder = mkdtempSync(join(tmpdir(), 'loopd-fleet-faults-'));
const cleanups = [];
// A signal leaves no time to wait for them, but each kills its process at once.
process.on('exit', () => {
  for (const cleanup of cleanups) cleanup();
});
process.env.XDG_STATE_HOME = folder;

const { random, pick } = dice(seed);

class Machine {
  /** When it was killed, and when it was out of touch with Redis for longer than `stalledAfter`. */
  interruptions = [];
  /** The runs that its disk took as it filled. */
  padded = [];

  constructor(number, redis) {
    // One short write to a file opened for appending is atomic, so a line is there whole or not at all.
    const note = (what) =>
      `echo "${what} $LOOPD_RUN_ID $LOOPD_ATTEMPT ${number} $(date +%s%3N)" >> $LOOPD_JOB`;
    const jobs = {
      job: { concurrency: 6, run: note('$LOOPD_PAYLOAD') },
      tick: { cron: '* * * * * *', run: note('$LOOPD_TIME') },
      // A daemon that sits on one of its runs holds up all the others.
      serial: { run: `${note('$LOOPD_PAYLOAD')}; sleep 0.05` },
      padding,
    };
    const queue = { redis, stalledAfter: `${STALLED_AFTER_MS}ms` };
    this.config = join(folder, `loopd-${number}.json`);
    this.diskFolder = join(folder, `disk-${number}`);
    const config = { stateDir: `disk-${number}/state`, history: { keep: 20 }, queue, jobs };
    writeFileSync(this.config, JSON.stringify(config));
    cleanups.push(() => this.child?.kill('SIGKILL'));
  }

  async start() {
    if (hasLoopMounts) this.disk ??= await DiskImage.mount(this.diskFolder, 64);
    const args = [CLI, 'run', '-c', this.config];
    this.child = spawn(process.execPath, args, { stdio: ['ignore', 'ignore', 'pipe'] });
    passOnErrors(this.child);
    this.exited = once(this.child, 'exit');
    await until('a daemon has started', async () => {
      this.client = await answeringClient(this.config);
      return true;
    });
    return this;
  }

  async kill() {
    this.interruptions.push(Date.now());
    this.child.kill('SIGKILL');
    assert.equal((await this.exited)[1], 'SIGKILL', 'a daemon ended by itself');
    this.client.close();
  }
}

const linesOf = (job) =>
  readFileSync(join(folder, job), { encoding: 'utf8', flag: 'a+' })
    .split('\n')
    .slice(0, -1)
    .map((line) => line.split(' '))
    .map(([what, id, ...numbers]) => {
      const [attempt, machine, time] = numbers.map(Number);
      return { what, id, attempt, machine, time };
    });

async function main() {
  const group = await startSentinelGroup((cleanup) => cleanups.push(cleanup));
  const machines = await Promise.all([0, 1, 2].map((n) => new Machine(n, group.config).start()));
  const promised = new Map();
  /** Runs that were in the old primary at a failover, and not in the new one. */
  const lostByRedis = new Set();
  const refused = new Set();
  let fed = 0;

  /** A post counts from its acknowledgement. */
  const post = (machine, payload) =>
    machine.client.post('job', { payload }).then(
      ({ id }) => promised.set(payload, id),
      ({ code }) => code === 'STORE_FAILED' && refused.add(payload),
    );

  async function feed(count) {
    const posts = [];
    for (const end = Math.min(fed + count, events); fed < end; ) {
      posts.push(post(pick(machines), `item-${fed++}`));
      if (random() < 0.5) await sleep(random() * 30);
    }
    await Promise.all(posts);
  }

  /** Whatever the daemons have in hand may repeat, if Redis was away for long enough. */
  async function outage(cause) {
    const from = Date.now();
    await cause();
    await until('every daemon is connected', async () => {
      const statuses = await Promise.all(machines.map(({ client }) => client.status()));
      return statuses.every(({ redis }) => redis === 'connected');
    });
    if (Date.now() - from > STALLED_AFTER_MS)
      for (const each of machines) each.interruptions.push(from);
  }

  const suspectAfter = (ms) =>
    group.sentinel.call('sentinel', 'set', PRIMARY, 'down-after-milliseconds', ms);
  // So that the sentinel does not make a failover of every restart and stall.
  await suspectAfter(60_000);

  const waitingIn = async (server) => {
    const lists = ['wait', 'active'].map((list) =>
      server.call('lrange', `loopd:job:${list}`, 0, -1),
    );
    return (await Promise.all(lists)).flat();
  };

  const faults = {
    async kill() {
      const machine = pick(machines);
      await machine.kill();
      await sleep(random() * 1000);
      await machine.start();
    },
    restart: () =>
      outage(async () => {
        const primary = await group.primary();
        await primary.kill();
        await sleep(random() * 1000);
        await primary.start();
      }),
    async failover() {
      await group.ready();
      const old = await group.primary();
      const replica = group.servers.find((server) => server !== old);
      let kept;
      await outage(async () => {
        await old.kill();
        kept = new Set(await waitingIn(replica));
        await suspectAfter(1000);
        await until('the sentinel has chosen', async () => (await group.primary()) === replica);
        await suspectAfter(60_000);
      });
      // What only the old primary had is on its disk, until it follows the new one.
      await old.start();
      for (const id of await waitingIn(old)) if (!kept.has(id)) lostByRedis.add(id);
      await old.call('replicaof', '127.0.0.1', replica.port);
    },
    stall: () =>
      outage(async () => {
        const { child } = await group.primary();
        child.kill('SIGSTOP');
        await sleep(random() * 2.5 * STALLED_AFTER_MS);
        child.kill('SIGCONT');
      }),
    async full() {
      const primary = await group.primary();
      await primary.call('config', 'set', 'maxmemory', 1);
      await sleep(1000 + random() * 2000);
      await primary.call('config', 'set', 'maxmemory', 0);
    },
  };

  const diskFaults = {
    async 'power cut'() {
      const [machine, primary] = [pick(machines), await group.primary()];
      // Redis takes a post within a moment. While it refuses, the only copy is on the disk.
      if (counts['power cut'] % 2 === 1) {
        await primary.call('config', 'set', 'maxmemory', 1);
        for (let i = 0; i < 5; i++) {
          const payload = `unsent-${counts['power cut']}-${i}`;
          promised.set(payload, (await machine.client.post('job', { payload })).id);
        }
      }
      await machine.kill();
      await Promise.all([machine.disk.cutPower(), primary.call('config', 'set', 'maxmemory', 0)]);
      await machine.start();
    },
    async 'full disk'() {
      const machine = pick(machines);
      await machine.disk.fill();
      machine.padded.push(...(await padUntilRefused(machine.client)));
      const stopReading = await refuseEveryWrite(machine.client, join(machine.diskFolder, 'state'));
      const others = machines.filter((other) => other !== machine);
      const names = Array.from({ length: 40 }, (_, i) => `beside-${counts['full disk']}-${i}`);
      for (const payload of names) await pick(others).client.post('serial', { payload });
      // They take about three seconds.
      await until(
        'the others have run their posts, beside a daemon with a full disk',
        () => {
          const done = new Set(linesOf('serial').map(({ what }) => what));
          return names.every((name) => done.has(name));
        },
        15_000,
      );
      await stopReading();
      // Every other full disk lasts until the daemon dies. From the rest it must recover by itself.
      const diesFull = counts['full disk'] % 2 === 0;
      if (diesFull) await machine.kill();
      machine.disk.makeRoom();
      if (diesFull) await machine.start();
    },
  };
  if (hasLoopMounts) Object.assign(faults, diskFaults);

  const kinds = Object.keys(faults);
  const counts = Object.fromEntries(kinds.map((kind) => [kind, 0]));
  for (let round = 0; round < faultCount; round++) {
    const kind = kinds[round] ?? pick([...kinds, 'kill', 'kill']);
    counts[kind]++;
    await Promise.all([
      feed(Math.ceil(events / faultCount)),
      sleep(random() * 1000).then(faults[kind]),
    ]);
    // A daemon that is killed as Redis loses writes is a repeat that cannot be told from a fault.
    const slots = linesOf('tick').length;
    await until('the cron job fires again', () => linesOf('tick').length > slots);
  }

  await until(
    'nothing is left to run',
    async () => {
      const statuses = await Promise.all(machines.map(({ client }) => client.status()));
      return statuses.every(
        ({ redis, jobs: [job] }) => redis === 'connected' && job.queued + job.running === 0,
      );
    },
    600_000,
  );
  const [runs, slots] = ['job', 'tick'].map(linesOf);
  const done = new Set(runs.map(({ what }) => what));
  const lost = [...promised].filter(([payload]) => !done.has(payload));
  assert.deepEqual(
    lost.filter(([, id]) => !lostByRedis.has(id)),
    [],
    'these were lost',
  );
  for (const payload of refused) assert.ok(!done.has(payload), `${payload} was refused, and ran`);
  for (const { client, padded } of machines) await checkPadding(client, padded);
  const repeats = checkRepeats([...runs, ...slots, ...linesOf('serial')], machines);
  console.log(
    `seed ${seed}: ${fed} posts and ${slots.length} slots, 0 lost that Redis kept, ${lost.length} that it did not. ` +
      `${repeats} repeated, each after an interruption. Faults: ${kinds.map((kind) => `${counts[kind]} ${kind}`).join(', ')}.`,
  );
  await Promise.all(machines.map(({ client }) => client.stop()));
  await Promise.all(machines.map(({ exited }) => exited));
  for (const { disk } of machines) disk?.unmount();
}

/** Nothing here fails, so a second attempt needs a first that was cut off. Returns how many there were. */
function checkRepeats(lines, machines) {
  const last = new Map();
  for (const line of lines.toSorted((a, b) => a.attempt - b.attempt)) {
    const { what, id, attempt, time } = line;
    const before = last.get(what);
    last.set(what, line);
    if (!before) continue;
    assert.equal(id, before.id, `${what} made more than one run`);
    assert.ok(attempt > before.attempt, `${what} started attempt ${attempt} twice`);
    const wasCutOff = (at) => at > before.time - 2000 && at < time;
    assert.ok(
      machines[before.machine].interruptions.some(wasCutOff),
      `${what} repeated for no cause`,
    );
  }
  return lines.length - last.size;
}

try {
  await main();
  cleanups.push(() => rmSync(folder, { recursive: true }));
} finally {
  for (const cleanup of cleanups.splice(0)) await cleanup();
}
