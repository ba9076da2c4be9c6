import assert from 'node:assert/strict';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, test } from 'node:test';
import type { DurableLooper } from 'loopd/durable';
import { VirtualClock } from 'loopd/testing';
import { Account, DAY } from './account.js';
import { openShop } from './app.js';
import type { Mail } from './mailer.js';

const ANN = 'ann@example.com';

let stateDir: string;
let clock: VirtualClock;
let looper: DurableLooper;
let sent: Mail[];
let isMailDown: boolean;

async function fakeMailer(mail: Mail) {
  if (isMailDown) throw new Error('The mail service is down');
  sent.push(mail);
}

const mailTo = (address: string) => sent.filter(({ to }) => to === address).map(({ text }) => text);

// With no threads the handlers run on this one, so they share its clock and can be given a function.
const open = () =>
  openShop({ stateDir, threads: 0, args: { Account: [fakeMailer], Sales: [fakeMailer] } });

beforeEach(async () => {
  sent = [];
  isMailDown = false;
  stateDir = await mkdtemp(join(tmpdir(), 'shop-'));
  clock = new VirtualClock({ date: new Date('2030-01-01T12:00Z') });
  looper = await open();
});

afterEach(async () => {
  await looper.close();
  clock.close();
  await rm(stateDir, { recursive: true });
});

test('a customer is reminded three days after the last charge', async () => {
  await looper.get(Account, ANN).call('charge', 5);
  await clock.advance(DAY);
  await looper.get(Account, ANN).call('charge', 2);

  await clock.advance(3 * DAY - 1);
  assert.deepEqual(mailTo(ANN), ['We have charged you 5.', 'We have charged you 2.']);
  await clock.advance(1);
  assert.deepEqual(mailTo(ANN).slice(2), ['You still owe 7.']);
});

test('a customer who has paid is not reminded', async () => {
  await looper.get(Account, ANN).call('charge', 5);
  await looper.get(Account, ANN).call('pay', 5);
  await clock.advance(7 * DAY);
  assert.deepEqual(mailTo(ANN), ['We have charged you 5.']);
});

test('mail that cannot be sent is tried again a minute later', async () => {
  isMailDown = true;
  await looper.get(Account, ANN).call('charge', 5);
  await looper.idle();
  assert.deepEqual(mailTo(ANN), []);

  isMailDown = false;
  await clock.advance(60_000);
  assert.deepEqual(mailTo(ANN), ['We have charged you 5.']);
});

test('the owner gets one report a night, even after a restart', async () => {
  await looper.get(Account, ANN).call('charge', 5);
  await looper.get(Account, 'bob@example.com').call('charge', 2);
  await looper.close();
  looper = await open();

  await clock.advance(2 * DAY);
  assert.deepEqual(mailTo('owner@example.com'), [
    'Sales since the last report: 7.',
    'Sales since the last report: 0.',
  ]);
});
