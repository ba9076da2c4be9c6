import { describe, expect, test } from 'vitest';
import {
  accessibilityFaults,
  expectText,
  follow,
  hasChromium,
  sharedBrowser,
  startUi,
} from '../support/page.js';
import { Fleet, hasRedis, startRedis } from '../support/redis.js';
import { HOLD, running } from '../support/site.js';

const open = sharedBrowser();
const MINUTE = 60_000;
const row = (page, job) => page.locator('.row', { has: page.getByText(job, { exact: true }) });
const expectMarks = (within, state, count) =>
  expect.poll(() => within.locator(`.mark.${state}`).count()).toBe(count);
const times = (count, make) => Promise.all(Array.from({ length: count }, make));

describe.skipIf(!hasChromium)('the timeline', () => {
  test('draws every attempt, and a long run however many were skipped behind it', async () => {
    const together =
      'touch "$LOOPD_RUN_ID.here"; until [ $(ls *.here | wc -l) = 6 ]; do sleep 0.02; done';
    const site = await running({
      retried: {
        run: `${together}; [ $LOOPD_ATTEMPT = 2 ]`,
        concurrency: 6,
        retry: { attempts: 2, backoff: '1h' },
      },
      stuck: { run: HOLD, onBusy: 'skip' },
    });
    const [first, second] = await times(6, () => site.client.post('retried'));
    await site.expectStates('retried', Array(6).fill('delayed'));
    await site.client.retry(first.id);
    await site.client.wait(first.id);
    await site.client.cancel(second.id);
    const stuck = await site.client.post('stuck');
    await site.expectStates('stuck', ['running']);
    const skip = () => times(210, () => site.client.post('stuck'));
    await skip();
    const { url } = await startUi(site);
    const page = await open(url.replace('/#', '/timeline#'));
    await expectMarks(row(page, 'retried'), 'failed', 6);
    await expectMarks(row(page, 'retried'), 'succeeded', 1);
    await expectText(row(page, 'retried'), 'Up to 6 at once');
    await expectMarks(row(page, 'stuck'), 'running', 1);

    await skip();
    const { startedAt } = await site.client.show(stuck.id);
    site.write({ go: '' });
    await site.client.wait(stuck.id);
    site.configure({ jobs: { stuck: { run: HOLD, everyNth: 1000 } } });
    await site.client.reload();
    await skip();
    // This window ends as the run begins, and so before all that the job has done since.
    const from = startedAt - 15 * MINUTE;
    await page.goto(url.replace('/#', `/timeline?hours=0.25&from=${from}#`));
    await expectMarks(row(page, 'stuck'), 'succeeded', 1);
  });

  test.skipIf(!hasRedis)('keeps the intervals of a job apart in a fleet', async () => {
    const { url } = await startRedis();
    const [site] = await new Fleet({ job: { every: ['2m', '7m'], run: 'true' } }).start(url);
    await expect.poll(() => site.runs('job', 'delayed')).toHaveLength(2);
    const [short, long] = (await site.runs('job', 'delayed')).map(({ at }) => at);
    const ui = await startUi(site);
    const address = `/timeline?hours=0.25&from=${short - MINUTE}`;
    const wanted = new Set([
      ...[0, 1, 2, 3, 4, 5, 6, 7].map((n) => short + n * 2 * MINUTE),
      ...[0, 1].map((n) => long + n * 7 * MINUTE),
    ]);
    expect(new Set((await ui.read(`/api${address}`)).jobs[0].times)).toEqual(wanted);
    await expectMarks(
      row(await open(ui.url.replace('/#', `${address}#`)), 'job'),
      'coming',
      wanted.size,
    );
  });

  test('can be read and moved on a phone, by touch and by the keyboard', async () => {
    const job = { cron: '0 2,3 * * *', timezone: 'UTC', run: 'true' };
    const jobs = Array.from({ length: 20 }, (_, i) => [`nightly-export-of-the-orders-${i}`, job]);
    const { url } = await startUi(await running(Object.fromEntries(jobs)));
    const phone = { viewport: { width: 360, height: 640 }, hasTouch: true, timezoneId: 'UTC' };
    const page = await open(url.replace('/#', '/timeline#'), phone);
    const first = page.locator('.row').first();
    const range = page.getByRole('navigation', { name: 'Time' });
    await first.waitFor();
    await follow(page, 'Both nights');
    await expectText(range, /18:00 to .* 08:00/);
    await follow(page, 'Later');
    await expectText(range, /13:00 to .* 03:00/);
    await follow(page, 'Earlier');
    await expectText(range, /18:00 to .* 08:00/);

    const name = await first.locator('.name').boundingBox();
    expect([name.width > 180, name.x + name.width < 360]).toEqual([true, true]);
    await first.locator('summary').tap();
    await expectText(first.locator('ul'), /02:00:00\n.*03:00:00$/);
    await first.locator('summary').press('Enter');
    await expect.poll(() => first.locator('li').count()).toBe(0);
    expect(await accessibilityFaults(page)).toEqual([]);
    await page.evaluate(() => scrollTo(0, 800));
    expect((await page.locator('.axis').boundingBox()).y).toBe(0);
  });
});
