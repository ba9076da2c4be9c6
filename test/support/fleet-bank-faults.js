// Three programs on one Redis move money between accounts. Meanwhile they are killed, frozen past their
// leases and given wrong clocks, and their Redis is restarted, failed over and filled.
//
//   npm run faults -- --fleet [--accounts 200] [--faults 50] [--seed 1]
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { Bank } from './bank/bank.js';
import { dice } from './dice.js';
import { PRIMARY, startSentinelGroup, until } from './redis-servers.js';
import { shiftClock } from './shifted-clock.js';

const defaults = { accounts: 200, faults: 50, seed: 1 };
const options = Object.fromEntries(
  Object.entries(defaults).map(([name, value]) => [name, { type: 'string', default: `${value}` }]),
);
// The harness of the daemons has options of its own.
const { values } = parseArgs({ options, strict: false });
const [accounts, faultCount, seed] = Object.keys(defaults).map((name) => Number(values[name]));

const DAY = 86_400_000;
const folder = mkdtempSync(join(tmpdir(), 'loopd-fleet-faults-'));
const cleanups = [];
process.on('exit', () => {
  for (const cleanup of cleanups) cleanup();
});
const { random, pick } = dice(seed);

async function main() {
  const group = await startSentinelGroup((cleanup) => cleanups.push(cleanup));
  const suspectAfter = (ms) =>
    group.sentinel.call('sentinel', 'set', PRIMARY, 'down-after-milliseconds', ms);
  // So that the sentinel does not make a failover of every restart.
  await suspectAfter(60_000);
  const homes = [0, 1, 2].map((n) => join(folder, `${n}`));
  const fleet = { redis: group.config, stalledAfter: 1000, threads: 1 };
  const loopers = homes.map((home) => ({ stateDir: join(home, 'state'), ...fleet }));
  const bank = new Bank(accounts, dice(~seed), loopers);
  const { tellers } = bank;
  const setClock = (n, ms) =>
    shiftClock({ at: (name) => join(homes[n], name), env: tellers[n].env }, ms);
  for (const [n, teller] of tellers.entries()) {
    mkdirSync(homes[n]);
    setClock(n, 0);
    teller.launch();
  }
  // At a steady pace, since a post is answered long before it has run.
  Object.assign(bank, { inHand: 60, refillsAtOnce: false, isFeeding: true });
  const feeder = setInterval(() => tellers.map((each) => each.isOpen && each.fill()), 150);

  /** When a replica stopped hearing from the primary that it then replaced, and when that ended. */
  const gaps = [];
  const failOver = async (lagMs) => {
    await group.ready();
    const old = await group.primary();
    const replica = group.servers.find((server) => server !== old);
    const from = Date.now();
    if (lagMs > 0) {
      await replica.call('config', 'set', 'masterauth', 'wrong');
      await old.call('client', 'kill', 'type', 'replica');
      await sleep(lagMs);
    } else await old.call('client', 'pause', 10_000, 'write').then(() => caughtUp(old, replica));
    await old.kill();
    if (lagMs > 0) gaps.push([from, Date.now()]);
    await replica.call('config', 'set', 'masterauth', group.config.password);
    await suspectAfter(1000);
    await until('the sentinel has chosen', async () => (await group.primary()) === replica);
    await suspectAfter(60_000);
    await old.start({ replicaOf: replica });
  };

  const faults = {
    async kill() {
      const teller = pick(tellers);
      await teller.kill();
      await sleep(random() * 1000);
      teller.launch();
    },
    /** Its locks last under four seconds. */
    async freeze() {
      const { child } = pick(tellers);
      process.kill(child.pid, 'SIGSTOP');
      await sleep(5500);
      process.kill(child.pid, 'SIGCONT');
    },
    'wrong clock': () => setClock(pick([0, 1, 2]), pick([-400 * DAY, -5000, 5000, 400 * DAY])),
    async 'full memory'() {
      const primary = await group.primary();
      await primary.call('config', 'set', 'maxmemory', 1);
      await sleep(500 + random() * 1500);
      await primary.call('config', 'set', 'maxmemory', 0);
    },
    failover: () => failOver(0),
    'failover to a lagging replica': () => failOver(300),
    async restart() {
      const primary = await group.primary();
      await primary.kill();
      await sleep(random() * 1000);
      await primary.start();
    },
  };

  const kinds = Object.keys(faults);
  const counts = Object.fromEntries(kinds.map((kind) => [kind, 0]));
  for (let round = 0; round <= faultCount; round++) {
    await bank.allOpen();
    const { length } = bank.transfers;
    await until('a new call is answered', () =>
      bank.transfers.slice(length).some(({ way, answer }) => way === 'call' && answer),
    );
    if (round === faultCount) break;
    const kind = kinds[round] ?? pick([...kinds, 'kill', 'kill']);
    counts[kind]++;
    await sleep(random() * 300);
    await faults[kind]();
  }
  clearInterval(feeder);
  bank.isFeeding = false;

  // A post that waited on disk was answered some time before Redis had it.
  const mayBeLost = ({ sentAt, answeredAt = Infinity }) =>
    gaps.some(([from, to]) => sentAt <= to && answeredAt >= from - 2000);
  const { made, lost, words } = await bank.audit(mayBeLost);
  console.log(
    `seed ${seed}: ${made} transfers between ${accounts} accounts on three machines, and the sum holds. ` +
      `${lost} were undone or left in doubt, each by a failover to a lagging replica. ${words} ` +
      `Faults: ${kinds.map((kind) => `${counts[kind]} ${kind}`).join(', ')}.`,
  );
}

function caughtUp(primary, replica) {
  return until('the replica has caught up', async () => {
    const sent = await primary.info('master_repl_offset');
    return Number(await replica.info('slave_repl_offset')) >= Number(sent);
  });
}

try {
  await main();
  cleanups.push(() => rmSync(folder, { recursive: true }));
} finally {
  for (const cleanup of cleanups.splice(0)) await cleanup();
}
