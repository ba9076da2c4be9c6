import { describe, expect, test } from 'vitest';
import { judgeJob } from '../../support/load-config.js';
import { openRig } from '../../support/open-rig.js';
import { useQueue } from '../../support/queues.js';
import { Fleet, hasRedis, startRedis } from '../../support/redis.js';
import { START } from '../../support/rig.js';
import { note, running } from '../../support/site.js';

const MINUTE = 60_000;
const job = { cron: '* * * * *', timezone: 'UTC', catchUp: 'all' };
const minutesOf = (rig) => rig.attempts.map(({ event }) => (event.time - START) / MINUTE);
const upTo = (count) => Array.from({ length: count }, (_, i) => i + 1);

describe.each(['local', ...(hasRedis ? ['one Redis'] : [])])('catchUp: all, in %s', (place) => {
  const newFleet = useQueue(place);

  test('runs 1,000 slots, records the rest, and goes on', async () => {
    const { queue } = await newFleet();
    const rig = await openRig({ queue, jobs: { job } });
    await rig.stop();
    await rig.clock.advance(1005.5 * MINUTE);
    await rig.start();
    const skipped = async () => {
      await rig.pass(1, 1);
      return rig.runs('job', ['skipped']);
    };
    const reason = expect.stringMatching(
      /limit of 1000 late slots.* 5 slots, 2030-01-01T16:41:00Z to/,
    );
    await expect.poll(skipped, { interval: 1 }).toMatchObject([{ reason }]);
    await rig.pass(MINUTE / 2 + 1000, 1000);
    await expect.poll(() => minutesOf(rig)).toEqual([...upTo(1000), 1006]);
  });
});

describe('catchUp: all', () => {
  test('leaves no gap and repeats no slot for a refused write, a reload or a crash', async () => {
    const rig = await openRig({ jobs: { job } });
    await rig.stop();
    await rig.clock.advance(20.5 * MINUTE);
    await rig.start();
    let flushes = 0;
    rig.disk.nextFlush = () => ({ ms: 100, isRefused: ++flushes % 5 === 0 });
    await rig.pass(2000);
    await rig.finish(rig.reload({ jobs: { job: { ...job, jitter: '0ms', every: '1d' } } }));
    await rig.pass(2000);
    expect((await rig.runs('job')).length).toBeLessThan(20);
    rig.crash();
    await rig.start();
    await rig.pass(2000);
    const runs = await rig.runs('job');
    expect(runs.map(({ event }) => (event.time - START) / MINUTE)).toEqual(upTo(20));
    expect(runs.filter(({ state }) => state !== 'succeeded')).toEqual([]);
  });

  test.for([
    [{ onBusy: 'skip' }, /onBusy: catchUp: all gives each slot a run/],
    [{ debounce: '1s' }, /debounce: catchUp: all gives each slot a run/],
    [{ catchUp: 'al' }, /Expected true, false or all, got "al"/],
  ])('is refused with %o', ([more, message]) => {
    expect(judgeJob({ ...job, run: 'true', ...more }).said).toMatch(message);
  });
});

describe('loopd backfill', () => {
  const nightly = {
    cron: '30 2 * * *',
    timezone: 'Europe/Berlin',
    throttle: '1h',
    run: note('$LOOPD_EVENT $LOOPD_TIME'),
  };
  const range = ['--from', '2024-03-29', '--to', '1 April 2024'];
  // The clocks went forward on the third night, which had no 02:30.
  const slots = ['03-29T01:30', '03-30T01:30', '03-31T01:00', '04-01T00:30'].map(
    (time) => `2024-${time}:00.000Z`,
  );

  test("runs each slot in order, in the job's zone and whatever its policies, or says why not", async () => {
    const site = await running(
      { nightly, plain: { every: '1d', run: 'true' } },
      { settings: { maxQueued: 50 } },
    );
    const dry = await site.loopd('backfill', 'nightly', ...range, '--dry-run');
    expect(dry.stdout.split('\n').slice(0, 4)).toEqual(slots);
    for (const [args, message] of [
      [['plain', ...range], 'has no cron trigger'],
      [['nighty', ...range], 'Did you mean "nightly"'],
      [['nightly', '--from', '2024-01-02', '--to', '2024-01-01'], 'ends before it starts'],
      [['nightly', '--from', '2999-01-01', '--to', '2999-01-09'], 'has had no slot'],
      [['nightly', '--from', '01/02/2024', '--to', '2024-03-01'], 'could be'],
      [['nightly', '--from', '2024-01-01', '--to', '2024-03-01'], 'maxQueued'],
    ])
      expect((await site.loopd('backfill', ...args)).stderr).toContain(message);
    expect(await site.runs('nightly')).toEqual([]);

    const { stdout } = await site.loopd('backfill', 'nightly', ...range);
    expect(stdout).toBe(`Queued 4 runs of nightly, for ${slots[0]} to ${slots[3]}\n`);
    await site.expectOut(slots.map((time) => `cron ${time}`));
    const [from, to] = [new Date(slots[1]), Date.parse(slots[1])];
    const [{ run }] = await site.client.backfill('nightly', { from, to });
    expect(await site.client.wait(run)).toMatchObject({ state: 'succeeded', event: { time: to } });
  });

  test.runIf(hasRedis)('keeps that order in a fleet', async () => {
    const { url } = await startRedis();
    const { throttle: _, ...plain } = nightly;
    const fleet = new Fleet({ nightly, plain });
    const [a] = await fleet.start(url, url);
    const lines = slots.map((time) => `cron ${time}`);
    await a.loopd('backfill', 'nightly', ...range);
    await fleet.shared.expectOut(lines);
    await a.loopd('backfill', 'plain', ...range);
    await fleet.shared.expectOut([...lines, ...lines]);
  });
});
