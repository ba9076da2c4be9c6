// What each release leaves behind, made by its own daemon and taken over by this one.
import { closeSync, openSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { hasAddon } from '../support/platform.js';
import { expectNoRepeats, Fleet, hasRedis, startRedis } from '../support/redis.js';
import { hasRelease, releasedPackage } from '../support/released.js';
import { CLI, HOLD, SETTLE, Site } from '../support/site.js';
import { BEARER, HookSite } from '../support/webhooks.js';

const FAR = '2099-01-01T00:00:00Z';
const PAST = '2020-01-01T00:00:00Z';
const HOUR = 3_600_000;

/** Shell code that appends a line to the file that is named after the job. */
const log = (text) => `echo "${text}" >> $LOOPD_JOB`;
const PAYLOAD = log('$LOOPD_PAYLOAD');
const RETRIED = { run: '[ $LOOPD_ATTEMPT = 3 ]', retry: { attempts: 2, backoff: '1h' } };
const ENDED = { run: 'echo said $LOOPD_PAYLOAD; exit $LOOPD_PAYLOAD' };

const statusOf = async (site, job) =>
  (await site.client.status()).jobs.find(({ name }) => name === job);

/** Every run of these jobs, as the daemon of the moment lists them. */
const runsOf = async (site, jobs) => (await Promise.all(jobs.map((job) => site.runs(job)))).flat();

async function expectEach(site, runs) {
  for (const run of runs) expect(await site.client.show(run.id)).toMatchObject(run);
}

async function endInEachWay(site) {
  for (const code of '03') await site.runOnce('ended', code);
  const { id } = await site.client.post('ended', { payload: '0', delay: HOUR });
  await expect.poll(() => site.runs('ended', 'delayed')).toHaveLength(1);
  await site.client.cancel(id);
  await site.expectStates('ended', ['succeeded', 'failed', 'cancelled']);
}

async function failOnce(site) {
  const { id } = await site.client.post('retried');
  await expect.poll(() => site.client.show(id)).toMatchObject({ state: 'delayed', attempt: 1 });
  return id;
}

/** The job allows two attempts, so the second is the last only if the first still counts. */
async function expectLastAttempt(site, id) {
  await site.client.retry(id);
  expect(await site.client.wait(id)).toMatchObject({ state: 'failed', attempt: 2 });
}

function upgrade(site) {
  return Object.assign(site, { cli: CLI }).start();
}

describe.runIf(hasRelease).each([
  // It has no webhooks, and does not look whether a file is open.
  { commit: '23def96', isFirst: true },
  { commit: '9d50a78', isFirst: false },
])('the state that $commit left', ({ commit, isFirst }) => {
  let cli;
  beforeAll(() => {
    cli = join(releasedPackage(commit), 'dist/cli.js');
  }, 300_000);

  const startRelease = (site) => Object.assign(site, { cli }).start();

  test('on disk at a kill has all its runs, and they go on', async () => {
    const jobs = (debounce) => ({
      paused: { run: PAYLOAD },
      ended: ENDED,
      retried: RETRIED,
      gathered: { debounce, run: `cat "$LOOPD_EVENTS_FILE" >> gathered` },
      cut: { run: `${log('$LOOPD_PAYLOAD $LOOPD_ATTEMPT')}; ${HOLD}` },
      fragile: { run: `${PAYLOAD}; ${HOLD}`, onInterrupt: 'fail', onFailure: 'alarm' },
      alarm: { run: PAYLOAD },
      soon: { run: PAYLOAD },
    });
    const site = await startRelease(new Site({ jobs: jobs('1h') }));
    await endInEachWay(site);
    const retried = await failOnce(site);
    for (const job of ['paused', 'soon']) await site.client.pause(job);
    for (const payload of 'abc')
      for (const job of ['paused', 'gathered', 'cut']) await site.client.post(job, { payload });
    await site.client.post('paused', { payload: 'by delay', delay: HOUR });
    await site.client.post('paused', { payload: 'by date', at: Date.parse(FAR) });
    const fragile = await site.client.post('fragile', { payload: 'x' });
    await expect.poll(() => [site.lines('cut'), site.lines('fragile')]).toEqual([['a 1'], ['x']]);
    const before = await runsOf(site, ['paused', 'ended', 'retried', 'gathered']);
    const { totals } = await statusOf(site, 'ended');
    await site.client.post('soon', { payload: 'by delay', delay: 2000 });
    await site.client.post('soon', { payload: 'by date', at: Date.now() + 2500 });
    await site.end('SIGKILL');

    await upgrade(site);
    await expectEach(site, before);
    expect(await statusOf(site, 'ended')).toMatchObject({ totals });
    expect(await statusOf(site, 'paused')).toMatchObject({ paused: true, queued: 3, delayed: 2 });
    for (const job of ['paused', 'soon']) await site.client.resume(job);
    await site.expectStates('paused', [...Array(3).fill('succeeded'), 'delayed', 'delayed']);
    expect(site.lines('paused')).toEqual([...'abc']);
    await expect.poll(() => site.lines('soon')).toEqual(['by delay', 'by date']);
    await expectLastAttempt(site, retried);

    site.write({ go: '' });
    await site.expectStates('cut', Array(3).fill('succeeded'));
    expect(site.lines('cut').sort()).toEqual(['a 1', 'a 2', 'b 1', 'c 1']);
    expect(await site.client.wait(fragile.id)).toMatchObject({ state: 'failed', attempt: 1 });
    await site.expectStates('alarm', ['succeeded']);
    expect(JSON.parse(site.lines('alarm'))).toMatchObject({ runId: fragile.id });

    await site.client.post('gathered', { payload: 'd' });
    site.configure({ jobs: jobs('10ms') });
    await site.client.reload();
    await site.expectStates('gathered', ['succeeded']);
    expect(site.lines('gathered').map((line) => JSON.parse(line).payload)).toEqual([...'abcd']);
  });

  test('on disk at a clean stop has all that its triggers and guards remembered', async () => {
    const slots = { cron: '* * * * * *', timezone: 'UTC', run: log('$LOOPD_TIME') };
    const name = log('${LOOPD_PATH##*/}');
    const jobs = {
      once: { once: true, run: 'true' },
      changed: { ifChanged: true, run: 'true' },
      date: { at: PAST, catchUp: true, run: log('ran') },
      slots: { ...slots, catchUp: true },
      files: { watch: { path: 'in', catchUp: true, settle: SETTLE }, run: name },
      contents: { watch: { path: 'in', settle: SETTLE }, ifChanged: true, run: 'true' },
      ...(!isFirst && { hook: { webhook: BEARER, run: 'true' } }),
    };
    const files = { 'in/stock': 'x' };
    const site = isFirst ? new Site({ jobs }, files) : await HookSite.create(jobs, { files });
    await startRelease(site);
    for (const job of ['once', 'changed']) await site.runOnce(job, 'same');
    site.write({ 'in/seen': 'x' });
    for (const job of ['date', 'files', 'contents']) await site.expectStates(job, ['succeeded']);
    const delivery = !isFirst && (await site.bearer('hook', 'x', 'key'));
    await expect.poll(() => site.lines('slots')).not.toEqual([]);
    expect(await site.end('SIGTERM')).toMatchObject({ code: 0 });
    const stoppedAt = Date.now();
    site.write({ 'in/missed': 'x' });
    await expect.poll(Date.now).toBeGreaterThan(Math.ceil(stoppedAt / 1000) * 1000);

    const startedAt = Date.now();
    await upgrade(site);
    for (const job of ['once', 'changed'])
      expect(await site.runOnce(job, 'same')).toMatchObject({ state: 'skipped' });
    expect(await site.runOnce('changed', 'other')).toMatchObject({ state: 'succeeded' });
    if (delivery) {
      const repeat = { status: 200, repeat: true, id: delivery.id };
      expect(await site.bearer('hook', 'x', 'key')).toMatchObject(repeat);
    }
    await expect.poll(() => site.lines('files')).toEqual(['seen', 'missed']);
    site.write({ 'in/seen': 'x' });
    await site.expectStates('contents', ['succeeded', 'skipped']);
    await site.expectStates('files', Array(3).fill('succeeded'));

    // Only the mark can tell that a slot has passed since the stop.
    const times = async () =>
      (await site.runs('slots', 'succeeded')).map(({ event }) => event.time);
    await expect.poll(async () => (await times()).at(-1)).toBeGreaterThan(startedAt);
    const caughtUp = (await site.runs('slots')).filter(
      ({ event, at }) => event.time <= startedAt && at > startedAt,
    );
    expect(caughtUp).not.toEqual([]);
    expectNoRepeats(site.lines('slots'));
    expect(site.lines('date')).toEqual(['ran']);
  });

  test.runIf(hasAddon)('has the runs of open files, which start at the close', async () => {
    const run = `${log('$(cat "$LOOPD_PATH")')}; ${HOLD}`;
    const site = new Site({ jobs: { job: { watch: 'in', run } } }, { 'in/stock': '' });
    await startRelease(site);
    site.write({ 'in/first': 'first' });
    await site.expectStates('job', ['running']);
    await site.client.pause('job');
    site.write({ 'in/early': 'early', 'in/late': 'late', go: '' });
    await site.expectStates('job', ['succeeded', 'queued', 'queued']);
    const [closeEarly, closeLate] = ['in/early', 'in/late'].map((file) => reopen(site.at(file)));
    if (!isFirst) {
      await site.client.resume('job');
      const waiting = { state: 'delayed', reason: 'its file is being written again' };
      await expect.poll(() => site.runs('job')).toMatchObject([{}, waiting, waiting]);
    }
    const [, early, late] = await site.runs('job');
    await site.end('SIGKILL');
    closeEarly();

    // A run that nothing wakes is looked at again after a minute, which these waits do not allow.
    const promptly = (id) => expect.poll(() => site.client.show(id), { timeout: 15_000 });
    await upgrade(site);
    if (isFirst) await site.client.resume('job');
    await promptly(early.id).toMatchObject({ state: 'succeeded', attempt: 1 });
    await promptly(late.id).toMatchObject({ state: 'delayed', attempt: 0 });
    closeLate();
    await promptly(late.id).toMatchObject({ state: 'succeeded', attempt: 1 });
    site.write({ 'in/last': 'last' });
    await expect.poll(() => site.lines('job')).toContain('last');
    const lines = site.lines('job');
    expect(lines).toEqual(['first', 'early, and more', 'late, and more', 'last']);
  });

  test.runIf(hasRedis)(
    'in Redis, and on its way there, is all finished',
    async () => {
      const slots = { run: log('$LOOPD_TIME'), onInterrupt: 'fail' };
      const jobs = {
        paused: { run: PAYLOAD },
        ended: ENDED,
        retried: RETRIED,
        unsent: { run: PAYLOAD },
        cut: { run: `${log('$LOOPD_ATTEMPT')}; ${HOLD}` },
        cron: { cron: '* * * * * *', timezone: 'UTC', ...slots },
        twice: { every: '100ms', times: 2, ...slots },
        yearly: { cron: '0 0 1 1 *', timezone: 'UTC', every: '30d', run: 'true' },
      };
      const dates = {
        date: { at: PAST, catchUp: true, run: log('ran') },
        missed: { at: PAST, run: log('ran') },
      };
      const [redis, fleet] = [await startRedis(), new Fleet(jobs)];
      const { shared } = fleet;
      const site = await startRelease(fleet.machine(redis.url));
      await endInEachWay(site);
      const retried = await failOnce(site);
      await site.client.pause('paused');
      for (const payload of 'abc') await site.forward('paused', { payload });
      await site.forward('paused', { payload: 'by delay', delay: HOUR });
      await site.forward('paused', { payload: 'by date', at: Date.parse(FAR) });
      const cut = await site.client.post('cut');
      await expect.poll(() => shared.lines('cut')).toEqual(['1']);
      await site.expectStates('twice', ['succeeded', 'succeeded']);
      const inRedis = await runsOf(site, ['paused', 'ended', 'retried', 'twice']);
      const schedules = () => redis.call('zrange', 'loopd:yearly:repeat', 0, -1, 'withscores');
      const scheduled = await schedules();
      expect(scheduled).toHaveLength(4);
      await site.end('SIGKILL');
      await redis.kill();

      await startRelease(site.setJobs({ ...jobs, ...dates }));
      const unsent = [
        await site.client.post('unsent', { payload: 'now' }),
        await site.client.post('unsent', { payload: 'later', delay: HOUR }),
      ];
      await site.expectStates('date', ['forwarding']);
      // The first release does not ask whether another daemon has run it.
      await site.expectStates('missed', [isFirst ? 'skipped' : 'forwarding']);
      const onDisk = await runsOf(site, ['unsent', 'date', 'missed']);
      await site.end('SIGKILL');

      await upgrade(site);
      await expectEach(site, onDisk);
      await redis.start();
      await site.expectStatus({ redis: 'connected' });
      await expectEach(site, inRedis);
      await site.expectStates('unsent', ['succeeded', 'delayed']);
      expect(await site.client.show(unsent[1].id)).toMatchObject({ at: unsent[1].at });
      await site.expectStates('date', ['succeeded']);
      await site.expectStates('missed', ['skipped']);
      await site.expectJob('paused', { paused: true, queued: 3, delayed: 2 });
      await site.client.resume('paused');
      await site.expectStates('paused', [...Array(3).fill('succeeded'), 'delayed', 'delayed']);
      await expectLastAttempt(site, retried);
      shared.write({ go: '' });
      expect(await site.client.wait(cut.id)).toMatchObject({ state: 'succeeded', attempt: 2 });
      await fleet.moreLines('cron', 2);
      expectNoRepeats(shared.lines('cron'));
      expect(await schedules()).toEqual(scheduled);
      expect(shared.lines('twice')).toHaveLength(2);
      expect(['paused', 'unsent', 'date', 'missed'].map((job) => shared.lines(job))).toEqual([
        [...'abc'],
        ['now'],
        ['ran'],
        [],
      ]);
    },
    120_000,
  );
});

/** Writes more to a file, and returns what closes it. */
function reopen(path) {
  let fd = openSync(path, 'a');
  writeSync(fd, ', and more');
  const close = () => {
    if (fd !== undefined) closeSync(fd);
    fd = undefined;
  };
  onTestFinished(close);
  return close;
}
