import { describe, expect, onTestFinished, test } from 'vitest';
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
import { freePort, HOLD, running } from '../support/site.js';

const open = sharedBrowser();
const banner = (page) => page.locator('.outage');
const ALL_WELL = 'Nothing needs attention';

/** Returns the function that thaws it. */
function freeze({ child }) {
  const thaw = () => child.kill('SIGCONT');
  onTestFinished(thaw);
  child.kill('SIGSTOP');
  return thaw;
}

describe.skipIf(!hasChromium)('the page', () => {
  test('says that the daemon is stopping, and then tells nothing as the present', async () => {
    const idle = Array.from({ length: 30 }, (_, i) => [`job-${i}`, { every: '1h', run: 'true' }]);
    const site = await running({ long: { run: HOLD }, ...Object.fromEntries(idle) });
    await site.client.post('long');
    const { url } = await startUi(site);
    const [page, timeline] = await Promise.all([open(url), open(url.replace('/#', '/timeline#'))]);
    await expectText(page.locator('main'), new RegExp(`${ALL_WELL}.*long\\s*Running`, 's'));
    await timeline.locator('.track .running').waitFor();

    site.daemon.child.kill('SIGTERM');
    await expectText(banner(page), 'The daemon is stopping');
    expect(await page.locator('main').innerText()).not.toMatch(/Nothing needs|\bin \d+m/);

    await site.end('SIGKILL');
    await expectText(banner(page), /not running.*as it was on/s);
    await expectText(region(page, 'Jobs'), /long\s*Was running.*Was 1 running/s);
    expect(await page.locator('main').innerText()).not.toMatch(/Nothing needs|\bin \d+m| ago/);
    await page.evaluate(() => scrollTo(0, 1000));
    expect((await banner(page).boundingBox()).y).toBe(0);
    expect(await accessibilityFaults(page)).toEqual([]);

    await expectText(banner(timeline), 'not running');
    expect(await timeline.locator('.track .coming').count()).toBe(0);
    const bar = () => timeline.locator('.track .running').getAttribute('style');
    const before = await bar();
    // Another view of the same data draws the bar again, later than it was drawn before.
    await timeline.getByRole('searchbox').fill('long');
    await timeline.waitForURL(/q=long/);
    expect(await bar()).toBe(before);
  });

  test('says when the daemon is frozen, or its own server, and goes on when they thaw', async () => {
    const site = await running({ job: { run: 'true' } });
    const ui = await startUi(site);
    const page = await open(ui.url);
    await page.clock.install();
    await page.reload();
    await expectText(page.locator('main'), ALL_WELL);
    for (const [process, words, skipped] of [
      [site.daemon, 'The daemon does not answer', 0],
      [ui.process, 'This page has lost its server', 11_000],
    ]) {
      const thaw = freeze(process);
      const later = () => page.clock.fastForward(skipped).then(() => banner(page).innerText());
      await expect.poll(later, { interval: 100 }).toContain(words);
      expect(await page.locator('main').innerText()).not.toContain(ALL_WELL);
      thaw();
      await expectText(page.locator('main'), ALL_WELL);
      expect(await banner(page).innerText()).toBe('');
    }
  });

  test.skipIf(!hasRedis)(
    'tells of a dead daemon and of Redis, and calls none alive unless it knows',
    async () => {
      const redis = await startRedis();
      const fleet = new Fleet({ job: { run: 'false' } }, { queue: { stalledAfter: '1s' } });
      const [first, second] = await fleet.start(redis.url, redis.url);
      const { id } = await first.runOnce('job');
      await first.expectJob('job', { failing: id });
      const page = await open((await startUi(first)).url);
      await second.end('SIGKILL');
      await expectText(
        region(page, 'Needs attention'),
        new RegExp(`Silent daemon\\s+Process ${second.daemon.child.pid} `),
      );

      await redis.kill();
      await expectText(region(page, 'Needs attention'), /cannot be listed.*Failing/s);
      await follow(page, 'Timeline');
      await expectText(
        page.locator('main'),
        /^Timeline.*Needs attention\s+Redis.*cannot be listed/s,
      );
      await follow(page, 'Daemons');
      const states = async () =>
        (await page.locator('[data-label=State] .badge').allInnerTexts()).sort();
      await expect.poll(states).toEqual(['Alive', 'Unknown']);
      await first.end('SIGKILL');
      await expect.poll(states).toEqual(['Unknown', 'Unknown']);
      await follow(page, 'Overview');
      await expectText(page.locator('main'), 'will load once the daemon can be reached');
    },
  );

  test('does not let an old tab, or an old link, sign a new tab out', async () => {
    const site = await running({ job: { run: 'true' } });
    const args = ['--port', `${await freePort()}`];
    const old = await startUi(site, args);
    const page = await open(old.url);
    await expectText(region(page, 'Jobs'), 'job');
    // It is held back until the new tab has signed in, as one that is hidden would be.
    let letGo;
    const hasSignedIn = new Promise((resolve) => {
      letGo = resolve;
    });
    await page.route('**/api/**', (route) => hasSignedIn.then(() => route.continue()));
    old.process.child.kill();
    await old.process.ended;
    await expectText(banner(page), 'lost its server');

    const { url, origin } = await startUi(site, args);
    const [tab] = await Promise.all([
      page.waitForEvent('popup'),
      page.evaluate((to) => void window.open(to), url),
    ]);
    await expectText(region(tab, 'Jobs'), 'job');
    letGo();
    await expectText(page.locator('main'), ALL_WELL);
    await page.goto(old.url.replace('/#', '/timeline#'));
    await expectText(page.locator('h1'), 'Timeline');
    await page.locator('.track').waitFor();
    await tab.goto(origin);
    await expectText(region(tab, 'Jobs'), 'job');
  });
});
