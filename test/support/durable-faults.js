import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { Client } from 'loopd/daemon';
import { Bank } from './bank/bank.js';
import { dice } from './dice.js';
import { DiskImage, hasLoopMounts } from './disk-image.js';
import { until } from './redis-servers.js';

const defaults = { accounts: 1000, kills: 100, cuts: 10, seed: 1 };
const options = Object.fromEntries(
  Object.entries(defaults).map(([name, value]) => [name, { type: 'string', default: `${value}` }]),
);
// The daemon's harness has options of its own, and may be run along with this one.
const values = {
  ...parseArgs({ options, strict: false }).values,
  ...(!hasLoopMounts && { cuts: 0 }),
};
const [accounts, kills, cuts, seed] = Object.keys(defaults).map((name) => Number(values[name]));

const folder = mkdtempSync(join(tmpdir(), 'loopd-faults-'));
const stateDir = join(folder, 'disk/state');
const disk = hasLoopMounts && (await DiskImage.mount(join(folder, 'disk'), 256));

const { random, pick, someBelow } = dice(seed);
const bank = new Bank(accounts, dice(~seed), Array(2).fill({ stateDir, threads: 2 }));
const { tellers } = bank;
let takeovers = 0;

/** The teller that has the folder, if one is listening. */
async function findOwner() {
  const client = await Client.connect({ stateDir }).catch(() => undefined);
  const status = await client?.status().catch(() => undefined);
  client?.close();
  return tellers.find(({ child }) => child.pid === status?.pid);
}

const lives = kills + cuts;
const cutLives = someBelow(lives, cuts);
for (const teller of tellers) teller.launch();
let owner;
let heir;
let wasEarly = true;
for (let life = 0; life < lives; life++) {
  const isCut = cutLives.has(life);
  // Some die while they take over. Never two in a row, or `onError` too could be out of deaths.
  const isEarly = !wasEarly && heir !== undefined && random() < 0.2;
  if (isEarly) owner = heir;
  else {
    await bank.allOpen();
    const { callsAnswered } = bank;
    // Not while a teller is starting, which would take far longer on a machine with few cores.
    bank.isFeeding = true;
    for (const teller of tellers) teller.fill();
    await until('a call is answered', () => bank.callsAnswered > callsAnswered);
    await until('a teller has the folder', async () => (owner = await findOwner()));
    if (owner === heir) takeovers++;
  }
  await sleep(random() * (isEarly ? 300 : 100));
  const other = tellers.find((teller) => teller !== owner);
  // The first takeover is not left to chance: the owner dies alone, and stays away until it is made.
  const isStaged = !isCut && takeovers === 0;
  const choices = isStaged ? [[owner]] : [tellers, [other], ...Array(8).fill([owner])];
  const doomed = isCut ? tellers : pick(choices);
  heir = doomed.includes(other) || !other.isOpen ? undefined : other;
  bank.isFeeding = false;
  await Promise.all(doomed.map((teller) => teller.kill()));
  if (isCut) await disk.cutPower();
  if (isStaged) {
    await until('the other program takes over', async () => (await findOwner()) === heir);
    takeovers++;
    heir = undefined;
  }
  for (const teller of doomed) teller.launch();
  wasEarly = isEarly;
}

const { made, words } = await bank.audit();
console.log(
  `seed ${seed}: ${made} transfers between ${accounts} accounts, ${kills} kills, ` +
    `${cuts} power cuts, and the sum holds. The other program took over ${takeovers} times. ${words}`,
);
if (disk) disk.unmount();
rmSync(folder, { recursive: true });
