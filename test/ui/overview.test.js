import { DurableHandler, DurableLooper } from 'loopd/durable';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import {
  accessibilityFaults,
  expectText,
  follow,
  hasChromium,
  region,
  sharedBrowser,
  startUi,
} from '../support/page.js';
import { Fleet, hasRedis, startRedis } from '../support/redis.js';
import { running, Site } from '../support/site.js';

const open = sharedBrowser();
const attention = (page) => region(page, 'Needs attention');
const names = (page) => region(page, 'Jobs').locator('.name');

async function expectFound(page, search, wanted) {
  await page.getByRole('searchbox').fill(search);
  await expect.poll(() => names(page).allInnerTexts()).toEqual(wanted);
}

describe.skipIf(!hasChromium)('the overview', () => {
  const jobs = { job: { run: 'exit "$LOOPD_PAYLOAD"' } };
  /** Each gives the daemon that runs the job, and the one that the page asks. */
  const alone = async () => Array(2).fill(await running(jobs));
  const inFleet = async () => {
    const { url } = await startRedis();
    const fleet = new Fleet(jobs);
    const [runner] = await fleet.start(url);
    return [runner, fleet.machine(url)];
  };

  test.each([['alone', alone], ...(hasRedis ? [['in a fleet', inFleet]] : [])])(
    'has a job as failing until it succeeds, whatever becomes of the run, %s',
    async (_, start) => {
      const [runner, asked] = await start();
      const { id } = await runner.runOnce('job', '3');
      if (asked !== runner) await asked.start();
      const page = await open((await startUi(asked)).url);
      await expectText(attention(page), /Failing\s+job\s*Exit code 3/);

      await runner.client.pause('job');
      await runner.client.retry(id);
      await runner.client.cancel(id);
      await expectText(attention(page), /Failing.*was retried, and is cancelled.*exit code 3/s);

      // The next cancelled run pushes it out of the history.
      const history = { keep: 1 };
      if (asked === runner) runner.configure({ jobs, history });
      else Object.assign(runner, { settings: { history } }).setJobs(jobs);
      await runner.client.reload();
      const next = await runner.client.post('job', { delay: 1e6 });
      await runner.expectForwarded?.('job');
      await runner.client.cancel(next.id);
      await expectText(attention(page), /Failing.*has left the history/s);
      expect(await page.getByText('See the run').count()).toBe(0);
      await follow(page, 'job');
      await expectText(page.locator('.figures'), /Failures ever.*have left the history/s);

      await runner.client.resume('job');
      await runner.runOnce('job', '0');
      await follow(page, 'Overview');
      await expectText(page.locator('main'), 'Nothing needs attention');
    },
  );

  test('leads to every trouble, marks the rows, and finds jobs by state and description', async () => {
    const missing = Array.from({ length: 21 }, (_, i) => [
      `watch-${i}`,
      { watch: `no-${i}`, run: 'true' },
    ]);
    const site = await running(
      {
        broken: { run: 'false' },
        late: { run: 'true', expectEvery: '1s' },
        off: { run: 'true', every: '1h', enabled: false, description: 'Sends the <b>invoices</b>' },
        pairs: { run: 'true', watch: { path: 'in', waitFor: '{name}.md5', settle: '50ms' } },
        ...Object.fromEntries(missing),
      },
      { files: { 'in/.keep': '' } },
    );
    site.write({ 'in/a.csv': 'x' });
    await site.runOnce('broken');
    const page = await open((await startUi(site)).url);
    await follow(page, 'Show 3 more');
    await expect.poll(() => attention(page).locator('li').count()).toBe(23);
    await expectText(
      region(page, 'Jobs'),
      /broken\s*Failing.*late\s*Overdue.*off\s*Disabled\s+Sends the <b>invoices<\/b>.*1 file waiting for a companion.*watch-0\s*Not armed/s,
    );
    await expectFound(page, 'failing', ['broken']);
    await expectFound(page, 'disabled', ['off']);
    await expectFound(page, 'Overdue', ['late']);
    await expectFound(page, 'invoices', ['off']);
    await follow(page, 'off');
    await expectText(page.locator('.heading'), /^off\s+Disabled\s+Sends the <b>invoices/);
  });

  test("shows the classes of a program's looper, with their load and failures", async () => {
    class Account extends DurableHandler {
      charge(amount) {
        if (amount < 0) throw new Error('No refunds');
      }
    }
    const printed = vi.spyOn(console, 'error').mockImplementation(() => {});
    onTestFinished(() => printed.mockRestore());
    const site = new Site();
    const stateDir = site.at('state');
    const looper = await DurableLooper.open({ stateDir, handlers: { Account }, threads: 0 });
    onTestFinished(() => looper.close());
    const page = await open((await startUi(site, ['--state-dir', stateDir])).url);
    await expectText(page.locator('.heading'), `1 durable handler in ${stateDir}`);
    const ann = looper.get(Account, 'ann');
    await ann.postDelayedEvent(1e7, 'charge', 1);
    await ann.postEvent('charge', -1);
    const classes = region(page, 'Durable handlers');
    await expectText(classes, /Account\s*Failing.*Methods: charge.*1 delayed/s);
    await expectText(classes.locator('[data-label=Failures]'), /^1$/);
    expect(await accessibilityFaults(page)).toEqual([]);

    await follow(page, 'Account');
    await follow(page, 'Failed');
    await expectText(region(page, 'Runs').locator('[data-label=State]'), /^Failed$/);
    await region(page, 'Runs').locator('tbody a').click();
    await expectText(page.locator('.verdict'), 'No refunds');
    await looper.close();
    await expectText(page.locator('.outage'), `Nothing is running on ${stateDir}`);
  });
});
