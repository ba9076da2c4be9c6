// Programs that move money between accounts, the transfers that they are fed, and the audit of those.
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { until } from '../redis-servers.js';
import { OPENING_BALANCE } from './account.js';

export const sum = (numbers) => numbers.reduce((total, each) => total + each, 0);
const isRising = (numbers) => numbers.every((number, i) => i === 0 || number > numbers[i - 1]);

/** One program, through all its lives. Each debits its own accounts, so their order is known. */
class Teller {
  isOpen = false;
  unanswered = new Set();
  env = {};
  child;
  statements;
  #bank;
  #keys;
  #options;
  #closed;

  constructor(bank, ownKeys, options) {
    this.#bank = bank;
    this.#keys = ownKeys;
    this.#options = options;
    process.on('exit', () => this.child?.kill('SIGKILL'));
  }

  launch() {
    const child = fork(join(import.meta.dirname, 'teller.js'), [JSON.stringify(this.#options)], {
      env: { ...process.env, ...this.env },
    });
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
    this.child.send({ keys: this.#bank.keys });
    await until('the accounts come to rest', () => this.statements);
    await this.#closed;
  }

  fill() {
    while (this.#bank.isFeeding && this.unanswered.size < this.#bank.inHand) this.#feed();
  }

  #hear({ isOpen, number, error, statements }) {
    if (isOpen) this.#resend();
    else if (statements) this.statements = statements;
    else this.#answered(this.#bank.transfers[number], error);
    if (this.#bank.refillsAtOnce) this.fill();
  }

  /** Only a post with an id is safe to send again. The others may have been made or not. */
  #resend() {
    const again = [...this.unanswered].filter(({ way }) => way === 'id');
    this.isOpen = true;
    this.unanswered = new Set(again);
    this.#bank.resent += again.length;
    for (const transfer of again) transfer.isResent = true;
    this.#send(again);
  }

  #answered(transfer, error) {
    const isCall = transfer.way === 'call';
    const mayFail = isCall && ['as planned', 'WORKER_DIED', 'REDIS_AWAY'].includes(error);
    assert.ok(!error || mayFail, `transfer ${transfer.number}: ${error}`);
    transfer.answer = error === 'REDIS_AWAY' ? 'lost' : error ? 'failed' : 'made';
    transfer.answeredAt = Date.now();
    this.unanswered.delete(transfer);
    if (isCall) this.#bank.callsAnswered++;
  }

  /** Several from one account can share a turn. */
  #feed() {
    const { traffic, transfers, keys } = this.#bank;
    const from = traffic.pick(this.#keys);
    const batch = Array.from({ length: traffic.pick([1, 1, 1, 4, 20]) }, (_, i) => ({
      ...{ number: transfers.length + i, way: traffic.pick(['id', 'post', 'call']) },
      ...{ from, to: traffic.pick(keys), amount: Math.ceil(traffic.random() * 100) },
      sentAt: Date.now(),
    }));
    transfers.push(...batch);
    for (const transfer of batch) this.unanswered.add(transfer);
    this.#send(batch);
  }

  #send(batch) {
    this.child.send({ transfers: batch }, () => {});
  }
}

export class Bank {
  /** By number. */
  transfers = [];
  isFeeding = false;
  /** How many transfers a teller may have without an answer, and whether each answer brings another. */
  inHand = 100;
  refillsAtOnce = true;
  resent = 0;
  callsAnswered = 0;

  /**
   * @param traffic Dice of its own, since the number of transfers depends on the machine's speed.
   * @param loopers The options of each teller's looper.
   */
  constructor(accounts, traffic, loopers) {
    this.keys = Array.from({ length: accounts }, (_, i) => `account-${i}`);
    this.traffic = traffic;
    this.tellers = loopers.map((options, n) => {
      const ownKeys = this.keys.filter((_, i) => i % loopers.length === n);
      return new Teller(this, ownKeys, options);
    });
  }

  allOpen() {
    return until('every teller is open', () => this.tellers.every(({ isOpen }) => isOpen));
  }

  /**
   * Ends the tellers, and checks every account. A state lists all that has taken effect on it, so two
   * events that overlapped would leave one of them out.
   *
   * @param mayBeLost Whether a fault can have undone this transfer, though it was answered.
   */
  async audit(mayBeLost = () => false) {
    const { tellers, transfers, keys } = this;
    await until('every transfer has its answer', () =>
      tellers.every(({ isOpen, unanswered }) => isOpen && unanswered.size === 0),
    );
    for (const teller of tellers) await teller.audit();
    // Each reads after the one before has ended, and so has sent all that it had on disk.
    const { statements } = tellers.at(-1);
    assert.deepEqual(tellers.at(-2).statements, statements, 'the tellers disagree');

    const amountOf = (numbers) => sum(numbers.map((number) => transfers[number].amount));
    const total = sum(statements.map(({ balance }) => balance));
    assert.equal(total, keys.length * OPENING_BALANCE, 'the sum has changed');
    // One that was lost, and then sent again with its id, comes after those that were not.
    const inOrder = (numbers) =>
      new Set(numbers).size === numbers.length &&
      isRising(numbers.filter((n) => !(transfers[n].isResent && mayBeLost(transfers[n]))));
    for (const [i, { balance, debits, credits }] of statements.entries()) {
      const key = keys[i];
      assert.equal(balance, OPENING_BALANCE - amountOf(debits) + amountOf(credits), key);
      assert.ok(inOrder(debits), `${key} has debits twice, or out of order: ${debits}`);
      for (const number of debits) assert.equal(transfers[number].from, key);
      for (const number of credits) assert.equal(transfers[number].to, key);
      for (const from of new Set(credits.map((number) => transfers[number].from))) {
        const ofSender = credits.filter((number) => transfers[number].from === from);
        assert.ok(inOrder(ofSender), `${key} has credits twice, or out of order: ${ofSender}`);
      }
    }
    const [debited, credited] = ['debits', 'credits'].map(
      (side) => new Set(statements.flatMap((statement) => statement[side])),
    );
    let lost = 0;
    for (const transfer of transfers) {
      const { number, way, answer } = transfer;
      const what = `transfer ${number} (${way}, ${answer ?? 'no answer'})`;
      assert.equal(credited.has(number), debited.has(number), `${what} has only one side`);
      if (!answer || (answer !== 'lost' && debited.has(number) === (answer === 'made'))) continue;
      assert.ok(mayBeLost(transfer), `${what} is not as answered`);
      lost++;
    }
    const failures = statements.flatMap((statement) => statement.failures);
    for (const failure of failures) assert.equal(failure, 'WORKER_DIED');
    return {
      made: debited.size,
      lost,
      words:
        `${transfers.filter(({ answer }) => !answer).length} transfers had no answer, and so no promise. ` +
        `${this.resent} were sent again with their ids. ` +
        `${sum(statements.map(({ repeats }) => repeats))} events took effect at a later attempt, ` +
        `and ${failures.length} failed of three deaths in a row.`,
    };
  }
}
