import { hostname } from 'node:os';
import { Daemon } from 'loopd/daemon';
import { expect, onTestFinished, test } from 'vitest';
import { jobStatus } from '../../support/inbox.js';
import { virtualClock } from '../../support/scoped.js';
import { freePort, note, running, Site } from '../../support/site.js';

const HOUR = 3_600_000;
const START = Date.UTC(2030, 0, 1);

async function onVirtualClock(job, settings) {
  const site = new Site();
  const clock = virtualClock({ date: START });
  const alarms = [];
  const configure = (more) =>
    site.configure({
      ...settings,
      jobs: {
        job: { run: 'exit ${LOOPD_PAYLOAD:-0}', onFailure: 'alarm', ...job, ...more },
        alarm: { run: ['true'] },
      },
    });
  let daemon;
  const start = async () => {
    const onLog = (line) => line.includes('"msg":"overdue') && alarms.push(JSON.parse(line));
    daemon = await Daemon.start({ config: site.at('loopd.yaml'), onLog });
    await site.connect();
  };
  configure();
  await start();
  onTestFinished(() => daemon.stop({ now: true }));
  return {
    site,
    clock,
    async reload(more) {
      configure(more);
      await daemon.reload();
    },
    async restart(downFor = 0) {
      await daemon.stop();
      await clock.advance(downFor);
      await start();
    },
    async expectState(overdue, count) {
      // Any write that was due comes before this one.
      await site.client.resume('alarm');
      expect([(await jobStatus(site)).overdue, alarms.length]).toEqual([overdue, count]);
    },
  };
}

test('a silence raises one alarm, through restarts, reloads and pruning, until a success', async () => {
  const { site, clock, reload, restart, expectState } = await onVirtualClock(
    { expectEvery: '26h' },
    { history: '2h' },
  );
  await clock.advance(HOUR);
  await site.runOnce('job');
  await restart(20 * HOUR);
  await site.expectStates('job', []);
  await site.runOnce('job', '1');
  await clock.advance(6 * HOUR - 1);
  await expectState(false, 0);
  await clock.advance(1);
  await expectState(true, 1);
  const reason = 'it has not succeeded for 1d2h (expectEvery: 1d2h)';
  expect(JSON.parse((await site.runs('alarm')).at(-1).event.payload)).toEqual({
    job: 'job',
    reason,
    attempts: 0,
    event: 'overdue',
    firstTime: '2030-01-02T03:00:00.000Z',
    summary: `job is overdue on ${hostname()}: ${reason}`,
    output: '',
  });

  await restart(100 * HOUR);
  await reload({ expectEvery: '25h', timeout: '1h' });
  await clock.advance(100 * HOUR);
  await expectState(true, 1);
  expect((await jobStatus(site)).lastSuccessAt).toBe(START + HOUR);

  await site.runOnce('job');
  await expectState(false, 1);
  await restart(25 * HOUR);
  await expectState(true, 2);
});

test('a job that has never succeeded counts from when it was first expected', async () => {
  const { clock, reload, restart, expectState } = await onVirtualClock({});
  await clock.advance(10 * HOUR);
  await expectState(undefined, 0);
  await reload({ expectEvery: '2h' });
  await restart(HOUR);
  await expectState(false, 0);
  await clock.advance(HOUR);
  await expectState(true, 1);

  await reload({ expectEvery: '14000000 weeks' });
  await expectState(false, 1);
  await reload({ expectEvery: '3h' });
  await clock.advance(HOUR);
  await expectState(true, 2);
  await reload({});
  await expectState(undefined, 2);
});

test('status and the metrics show a job that is overdue, on the host that is given', async () => {
  const port = await freePort();
  const site = await running(
    {
      quiet: { run: ['true'], expectEvery: '1ms', onFailure: ['alarm'] },
      fine: { run: ['true'], expectEvery: '1d' },
      alarm: { run: note('$LOOPD_EVENT') },
    },
    { settings: { metrics: { port, host: '127.0.0.1' } } },
  );
  await site.expectOut(['failure']);
  const { at } = await site.runOnce('fine');
  const { stdout } = await site.loopd('status');
  expect(stdout).toMatch(/^quiet \(overdue\) .*^quiet is overdue: it has never succeeded$/ms);
  const text = await (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
  expect(text.match(/^loopd_(overdue|last_success\w+)\{job="(quiet|fine).*/gm)).toEqual([
    `loopd_last_success_timestamp_seconds{job="fine",loopd_job="fine"} ${at / 1000}`,
    'loopd_overdue{job="quiet",loopd_job="quiet"} 1',
    'loopd_overdue{job="fine",loopd_job="fine"} 0',
  ]);
});
