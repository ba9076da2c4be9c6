// Moves money between accounts, which are durable handlers, through two programs that have opened one
// folder, while it kills them and cuts their power. Then it checks every account's statement.
//
//   npm run faults -- --durable [--accounts 1000] [--kills 100] [--cuts 10] [--seed 1]
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { Client } from 'loopd/daemon';
import { OPENING_BALANCE } from './bank/account.js';
import { dice } from './dice.js';
import { DiskImage, hasLoopMounts } from './disk-image.js';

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

/** How many transfers a teller may have without an answer. */
const IN_HAND = 100;
const PATIENCE_MS = 60_000;
const folder = mkdtempSync(join(tmpdir(), 'loopd-faults-'));
const stateDir = join(folder, 'disk/state');
const disk = hasLoopMounts && (await DiskImage.mount(join(folder, 'disk'), 256));
const keys = Array.from({ length: accounts }, (_, i) => `account-${i}`);

const { random, pick, someBelow } = dice(seed);
/** Its own, since the number of transfers depends on the machine's speed and the faults should not. */
const traffic = dice(~seed);

async function until(isMet, complaint) {
  for (const start = Date.now(); !(await isMet()); await sleep(5))
    assert.ok(Date.now() - start < PATIENCE_MS, complaint);
}

/** By number. */
const transfers = [];
/** Not while a teller is starting, which would take far longer on a machine with few cores. */
let isFeeding = false;
const tally = { resent: 0, takeovers: 0, callsAnswered: 0 };

/** One of the two programs, through all its lives. Each debits its own accounts, so their order is known. */
class Teller {
  isOpen = false;
  unanswered = new Set();
  child;
  statements;
  #keys;
  #closed;

  constructor(ownKeys) {
    this.#keys = ownKeys;
    process.on('exit', () => this.child?.kill('SIGKILL'));
  }

  launch() {
    const child = fork(join(import.meta.dirname, 'bank/teller.js'), [stateDir]);
    this.child = child;
    this.#closed = once(child, 'close');
    child.on('message', (message) => this.#hear(message));
    child.on('exit', (code) => assert.ok(child.killed || code === 0, 'a teller ended by itself'));
  }

  /** All that it has said is heard first. */
  async kill() {
    this.child.kill('SIGKILL');
    await this.#closed;
    this.isOpen = false;
  }

  async audit() {
    this.child.send({ keys });
    await until(() => this.statements, 'the accounts do not come to rest');
    await this.#closed;
  }

  #hear({ isOpen, number, error, statements }) {
    if (isOpen) this.#resend();
    else if (statements) this.statements = statements;
    else this.#answered(transfers[number], error);
    this.fill();
  }

  fill() {
    while (isFeeding && this.unanswered.size < IN_HAND) this.#feed();
  }

  /** Only a post with an id is safe to send again. The others may have been made or not. */
  #resend() {
    const again = [...this.unanswered].filter(({ way }) => way === 'id');
    this.isOpen = true;
    this.unanswered = new Set(again);
    tally.resent += again.length;
    this.#send(again);
  }

  #answered(transfer, error) {
    const isCall = transfer.way === 'call';
    const mayFail = isCall && ['as planned', 'WORKER_DIED'].includes(error);
    assert.ok(!error || mayFail, `transfer ${transfer.number}: ${error}`);
    transfer.answer = error ? 'failed' : 'made';
    this.unanswered.delete(transfer);
    if (isCall) tally.callsAnswered++;
  }

  /** Several from one account can share a turn. */
  #feed() {
    const from = traffic.pick(this.#keys);
    const batch = Array.from({ length: traffic.pick([1, 1, 1, 4, 20]) }, (_, i) => ({
      ...{ number: transfers.length + i, way: traffic.pick(['id', 'post', 'call']) },
      ...{ from, to: traffic.pick(keys), amount: Math.ceil(traffic.random() * 100) },
    }));
    transfers.push(...batch);
    for (const transfer of batch) this.unanswered.add(transfer);
    this.#send(batch);
  }

  #send(batch) {
    this.child.send({ transfers: batch }, () => {});
  }
}

const tellers = [0, 1].map((half) => new Teller(keys.filter((_, i) => i % 2 === half)));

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
    await until(() => tellers.every(({ isOpen }) => isOpen), 'a teller has not opened the folder');
    const { callsAnswered } = tally;
    isFeeding = true;
    for (const teller of tellers) teller.fill();
    await until(() => tally.callsAnswered > callsAnswered, 'no call is answered');
    await until(async () => (owner = await findOwner()), 'nobody has the folder');
    if (owner === heir) tally.takeovers++;
  }
  await sleep(random() * (isEarly ? 300 : 100));
  const other = tellers.find((teller) => teller !== owner);
  // The first takeover is not left to chance: the owner dies alone, and stays away until it is made.
  const isStaged = !isCut && tally.takeovers === 0;
  const choices = isStaged ? [[owner]] : [tellers, [other], ...Array(8).fill([owner])];
  const doomed = isCut ? tellers : pick(choices);
  heir = doomed.includes(other) || !other.isOpen ? undefined : other;
  isFeeding = false;
  await Promise.all(doomed.map((teller) => teller.kill()));
  if (isCut) await disk.cutPower();
  if (isStaged) {
    await until(async () => (await findOwner()) === heir, 'the other program does not take over');
    tally.takeovers++;
    heir = undefined;
  }
  for (const teller of doomed) teller.launch();
  wasEarly = isEarly;
}

await until(
  () => tellers.every(({ isOpen, unanswered }) => isOpen && unanswered.size === 0),
  'transfers have no answer',
);
for (const teller of tellers) await teller.audit();
const { statements } = tellers[0];
assert.deepEqual(tellers[1].statements, statements, 'the tellers disagree');

const sum = (numbers) => numbers.reduce((total, each) => total + each, 0);
const amountOf = (numbers) => sum(numbers.map((number) => transfers[number].amount));
const isRising = (numbers) => numbers.every((number, i) => i === 0 || number > numbers[i - 1]);
const total = sum(statements.map(({ balance }) => balance));
assert.equal(total, accounts * OPENING_BALANCE, 'the sum has changed');
for (const [i, { balance, debits, credits }] of statements.entries()) {
  const key = keys[i];
  assert.equal(balance, OPENING_BALANCE - amountOf(debits) + amountOf(credits), key);
  assert.ok(isRising(debits), `${key} has debits twice, or out of order: ${debits}`);
  for (const number of debits) assert.equal(transfers[number].from, key);
  for (const number of credits) assert.equal(transfers[number].to, key);
  for (const from of new Set(credits.map((number) => transfers[number].from))) {
    const ofSender = credits.filter((number) => transfers[number].from === from);
    assert.ok(isRising(ofSender), `${key} has credits twice, or out of order: ${ofSender}`);
  }
}
const [debited, credited] = ['debits', 'credits'].map(
  (side) => new Set(statements.flatMap((statement) => statement[side])),
);
for (const { number, way, answer } of transfers) {
  const what = `transfer ${number} (${way}, ${answer ?? 'no answer'})`;
  assert.equal(credited.has(number), debited.has(number), `${what} has only one side`);
  if (answer) assert.equal(debited.has(number), answer === 'made', `${what} is not as answered`);
}
const failures = statements.flatMap((statement) => statement.failures);
for (const failure of failures) assert.equal(failure, 'WORKER_DIED');

console.log(
  `seed ${seed}: ${debited.size} transfers between ${accounts} accounts, ${kills} kills, ` +
    `${cuts} power cuts, and the sum holds. The other program took over ${tally.takeovers} times. ` +
    `${transfers.filter(({ answer }) => !answer).length} transfers had no answer, and so no promise. ` +
    `${tally.resent} were sent again with their ids. ` +
    `${sum(statements.map(({ repeats }) => repeats))} events took effect at a later attempt, ` +
    `and ${failures.length} failed of three deaths in a row.`,
);
if (disk) disk.unmount();
rmSync(folder, { recursive: true });
