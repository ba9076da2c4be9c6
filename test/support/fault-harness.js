// Feeds a daemon files, posts and webhooks while it kills it, cuts its power and fills its disk. Then it
// checks that nothing was lost, not even a follow-up, and that only runs in flight were repeated.
//
//   npm run faults -- [--daemon] [--events 10000] [--kills 100] [--cuts 40] [--fills 20] [--seed 1]
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { sign } from '@octokit/webhooks-methods';
import { answeringClient } from './answering-client.js';
import { passOnErrors } from './daemon-errors.js';
import { dice } from './dice.js';
import { DiskImage, hasLoopMounts } from './disk-image.js';
import { checkPadding, padding, padUntilRefused } from './store-padding.js';

const defaults = { events: 10_000, kills: 100, cuts: 40, fills: 20, seed: 1 };
const options = Object.fromEntries(
  Object.entries(defaults).map(([name, value]) => [name, { type: 'string', default: `${value}` }]),
);
options.daemon = { type: 'boolean' };
const values = { ...parseArgs({ options }).values, ...(!hasLoopMounts && { cuts: 0, fills: 0 }) };
const [events, kills, cuts, fills, seed] = Object.keys(defaults).map((name) =>
  Number(values[name]),
);
const lives = kills + cuts;
assert.ok(fills <= lives, 'the disk is filled at most once for each kill or cut');

const CONCURRENCY = 4;
const SECRET = 'faults';
const CLI = join(import.meta.dirname, '../../dist/cli.js');
const folder = mkdtempSync(join(tmpdir(), 'loopd-faults-'));
const config = join(folder, 'loopd.json');
process.env.XDG_STATE_HOME = folder;

const { random, someBelow } = dice(seed);

// One short write to a file opened for appending is atomic, so a line is there whole or not at all.
const run = 'echo "${LOOPD_PATH##*/}$LOOPD_PAYLOAD $LOOPD_RUN_ID $LOOPD_ATTEMPT" >> done';
const jobs = {
  job: {
    watch: { path: 'in', catchUp: true },
    webhook: { scheme: 'github', secret: SECRET },
    concurrency: CONCURRENCY,
    run: `${run}; [ "\${LOOPD_PAYLOAD%-fails}" = "$LOOPD_PAYLOAD" ]`,
    onFailure: 'follow',
  },
  follow: { run: `printf '%s %s\\n' "$LOOPD_RUN_ID" "$LOOPD_PAYLOAD" >> followed` },
  padding,
};
const port = await freePort();
const settings = { stateDir: 'disk/state', http: { port }, history: { keep: 1e6 } };
writeFileSync(config, JSON.stringify({ ...settings, jobs }));
for (const name of ['done', 'followed']) writeFileSync(join(folder, name), '');
mkdirSync(join(folder, 'in'));
// It has only the state. The files and the record of what ran stand for the world outside.
const disk =
  hasLoopMounts && (await DiskImage.mount(join(folder, 'disk'), 64 + Math.ceil(events / 100)));

/** One below those that the system hands out, which others could be given between two lives. */
async function freePort() {
  for (let port = 20_000 + (process.pid % 10_000); ; port++) {
    const server = createServer().listen(port, '127.0.0.1');
    const isFree = await once(server, 'listening').catch(() => false);
    if (isFree) return new Promise((resolve) => server.close(() => resolve(port)));
  }
}

let daemon;
function launch() {
  const child = spawn(process.execPath, [CLI, 'run', '-c', config], {
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  passOnErrors(child);
  daemon = { child, exited: once(child, 'exit') };
}
process.on('exit', () => daemon?.child.kill('SIGKILL'));

async function connect() {
  for (;;) {
    assert.equal(daemon.child.exitCode, null, 'the daemon did not start');
    const client = await answeringClient(config).catch(() => undefined);
    if (client) return client;
    await sleep(10);
  }
}

async function kill() {
  daemon.child.kill('SIGKILL');
  assert.equal((await daemon.exited)[1], 'SIGKILL', 'the daemon ended by itself');
}

const promised = new Set();
let fed = 0;
let unanswered = 0;
const refusedPosts = new Set();
const padded = [];
/** From the filling of the disk, until all that was sent meanwhile has its answer. */
let mayRefuse = false;

/** The id of the run that each delivery was answered with, once it has been. */
const deliveries = new Map();
const answers = { resent: 0, repeat: 0, refused: 0 };
const sending = new Set();

/** Resolves with nothing if the daemon is down, or dies before it has answered. */
async function post(name) {
  const headers = { 'X-GitHub-Delivery': name, 'X-Hub-Signature-256': await sign(SECRET, name) };
  const target = { host: '127.0.0.1', port, path: '/hooks/job', method: 'POST', agent: false };
  try {
    const [response] = await once(
      request({ ...target, headers })
        .on('error', () => {})
        .end(name),
      'response',
    );
    return { status: response.statusCode, ...JSON.parse(Buffer.concat(await response.toArray())) };
  } catch {
    return undefined;
  }
}

function deliver(name) {
  const sent = post(name).then((answer) => {
    sending.delete(sent);
    if (!answer) return;
    if (mayRefuse && answer.status === 503) return void answers.refused++;
    assert.equal(answer.status, answer.repeat ? 200 : 202, `${name}: ${answer.error}`);
    assert.equal(answer.id, deliveries.get(name) ?? answer.id, `${name} was given two runs`);
    if (answer.repeat) answers.repeat++;
    deliveries.set(name, answer.id);
  });
  sending.add(sent);
}

/** Sends again what had no answer, and a few that had one, as if that had been lost on its way. */
async function resend() {
  await Promise.all(sending);
  for (const [name, id] of deliveries) {
    if (id && random() > 10 / deliveries.size) continue;
    answers.resent++;
    deliver(name);
    if (sending.size >= 100) await Promise.all(sending);
  }
}

/** A post counts from its acknowledgement. Files and webhooks also come while the daemon is down. */
function feed(client) {
  const name = `item-${fed++}`;
  if (random() < 1 / 3) {
    const body = random() < 0.25 ? `${name}-fails` : name;
    deliveries.set(body, undefined);
    promised.add(body);
    deliver(body);
    return;
  }
  if (client && random() < 0.5) {
    const sent = client
      .post('job', { payload: name })
      .then(
        () => promised.add(name),
        ({ code, message }) => {
          if (code !== 'STORE_FAILED') return void unanswered++;
          assert.ok(mayRefuse, `${name}: ${message}`);
          refusedPosts.add(name);
        },
      )
      .then(() => sending.delete(sent));
    sending.add(sent);
    return;
  }
  const direct = random() < 0.5;
  writeFileSync(join(folder, direct ? 'in' : '.', name), name);
  if (!direct) renameSync(join(folder, name), join(folder, 'in', name));
  promised.add(name);
}

const linesOf = (name) => readFileSync(join(folder, name), 'utf8').split('\n').slice(0, -1);
const lines = () => linesOf('done').map((line) => line.split(' '));
const lost = () => {
  const done = new Set(lines().map(([name]) => name));
  return [...promised].filter((name) => !done.has(name));
};

async function expectAllToRun(complaint) {
  await resend();
  await Promise.all(sending);
  let [count, progressAt] = [0, Date.now()];
  for (; Date.now() - progressAt < 60_000; await sleep(100)) {
    const isBusy = (await client.status()).jobs.some(({ queued, running }) => queued + running > 0);
    if (!isBusy && lost().length === 0) return;
    const before = count;
    count = linesOf('done').length + linesOf('followed').length;
    if (count > before) progressAt = Date.now();
  }
  assert.deepEqual(lost(), [], complaint);
  assert.fail('runs are stuck in the queue');
}

async function feedAlive(count) {
  for (let i = 0; i < count; i++) {
    if (fed < events) feed(client);
    if (random() < 0.5) await sleep(random() * 20);
  }
}

async function fillDisk() {
  mayRefuse = true;
  await disk.fill();
  padded.push(...(await padUntilRefused(client)));
}

async function makeRoom() {
  disk.makeRoom();
  await Promise.all(sending);
  mayRefuse = false;
}

const perLife = Math.ceil(events / lives);
const [cutLives, fullLives] = [cuts, fills].map((count) => someBelow(lives, count));
let filled = 0;
launch();
let client = await connect();
for (let life = 0; life < lives; life++) {
  const isFilled = fullLives.has(life);
  // One life in five is cut off while it is still starting.
  const isEarly = life > 0 && !isFilled && random() < 0.2;
  if (isEarly) await sleep(random() * 1500);
  else client ??= await connect();
  if (client) await resend();
  let left = perLife;
  const share = (part) => {
    const count = Math.floor(part * left);
    left -= count;
    return count;
  };
  // Every other full disk lasts until the daemon dies. From the rest it must recover by itself.
  const diesFull = isFilled && filled++ % 2 === 1;
  if (isFilled) {
    await feedAlive(share(1 / 4));
    await fillDisk();
    await feedAlive(share(1 / 2));
  }
  if (isFilled && !diesFull) {
    await makeRoom();
    await expectAllToRun('these did not run once the disk had room');
  }
  await feedAlive(share(random()));
  await kill();
  if (cutLives.has(life)) await disk.cutPower();
  if (diesFull) await makeRoom();
  for (; left > 0 && fed < events; left--) feed(undefined);
  client?.close();
  client = undefined;
  launch();
}

client = await connect();
await expectAllToRun('these were lost');
await checkPadding(client, padded);

const byName = new Map();
for (const [name, id, attempt] of lines())
  byName.set(name, [...(byName.get(name) ?? []), { id, attempt }]);
for (const [name, attempts] of byName) {
  assert.equal(new Set(attempts.map(({ id }) => id)).size, 1, `${name} made more than one run`);
  assert.equal(
    new Set(attempts.map(({ attempt }) => attempt)).size,
    attempts.length,
    `${name} repeated an attempt`,
  );
}
for (const name of refusedPosts) assert.ok(!byName.has(name), `${name} was refused, and ran`);
for (const [name, id] of deliveries)
  assert.equal(byName.get(name)[0].id, id, `${name} was not answered with its run`);

const followUps = new Map();
for (const line of linesOf('followed')) {
  const [, id, payload] = /^(\S+) (.*)$/.exec(line);
  const { runId } = JSON.parse(payload);
  assert.equal(followUps.get(runId) ?? id, id, `run ${runId} had more than one follow-up`);
  followUps.set(runId, id);
}
const failed = [...deliveries].filter(([name]) => name.endsWith('-fails')).map(([, id]) => id);
assert.deepEqual([...followUps.keys()].sort(), failed.sort(), 'each failure has its follow-up');

// The job has no retry, so a second attempt means that the first was in flight at a kill.
const interrupted = [...byName.values()].reduce(
  (sum, attempts) => sum + Number(attempts.at(-1).attempt) - 1,
  0,
);
assert.ok(
  interrupted <= lives * CONCURRENCY,
  `${interrupted} attempts were cut off by ${lives} kills and cuts`,
);

console.log(
  `seed ${seed}: ${fed} events, ${kills} kills, ${cuts} power cuts, ${filled} full disks, 0 lost. ` +
    `${lines().length - byName.size} repeated, of ${interrupted} in flight at a kill or a cut. ` +
    `${unanswered} posts had no answer, and so no promise. ` +
    `A full disk refused ${refusedPosts.size} posts and ${answers.refused} deliveries. ` +
    `${deliveries.size} deliveries made one run each, of which ${failed.length} failed and had a follow-up. ` +
    `${answers.resent} were sent again, and ${answers.repeat} of those were known.`,
);
await client.stop();
await daemon.exited;
if (disk) disk.unmount();
rmSync(folder, { recursive: true });
