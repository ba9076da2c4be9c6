import { describe, expect, test } from 'vitest';
import {
  accessibilityFaults,
  expectText,
  hasChromium,
  press,
  sharedBrowser,
  startUi,
} from '../support/page.js';
import { running } from '../support/site.js';

const open = sharedBrowser();
const LONG_NAME = 'a-job-whose-name-is-far-longer-than-a-phone-is-wide-and-has-to-wrap';

describe.skipIf(!hasChromium)('the page', () => {
  test.each([
    ['light', 1200],
    ['dark', 360],
  ])('satisfies axe-core and fits its window, %s and %i wide', async (colorScheme, width) => {
    const colours = 'for c in 30 31 32 33 34 35 36 37 90; do printf "\\033[${c}m$c "; done; echo';
    const site = await running({
      [LONG_NAME]: { run: `${colours}; seq -s '' 200; exit 1`, onFailure: 'alert' },
      alert: { run: 'true', cron: '0 * * * *' },
      paused: { run: 'true' },
    });
    await site.client.pause('paused');
    const { id } = await site.runOnce(LONG_NAME, 'x'.repeat(500));
    const { origin, url } = await startUi(site);
    const page = await open(origin, { colorScheme, viewport: { width, height: 700 } });
    const check = async (ready) => {
      await page.locator(ready).first().waitFor();
      expect(await accessibilityFaults(page), page.url()).toEqual([]);
      expect(await page.evaluate(() => document.documentElement.scrollWidth), page.url()).toBe(
        width,
      );
    };
    await check('form');
    for (const [address, ready] of [
      ['/timeline', '.track'],
      ['/', '.strip'],
      ['/daemons', '.card'],
      [`/run?id=${id}`, '.terminal pre'],
      [`/job?name=${LONG_NAME}`, '.plot'],
    ]) {
      await page.goto(url.replace('/#', `${address}#`));
      await check(ready);
    }
    await press(page, 'Run now');
    await check('dialog[open]');
    const background = await page.evaluate(() => getComputedStyle(document.body).backgroundColor);
    expect(/\d+/.exec(background)[0] > 128).toBe(colorScheme === 'light');
  });

  test('runs a job by the keyboard alone', async () => {
    const site = await running({ greet: { run: ['echo', 'hello, {payload}'] } });
    const page = await open((await startUi(site)).url);
    const choose = async (name) => {
      await page.getByText(name, { exact: true }).first().waitFor();
      const tab = async () => {
        await page.keyboard.press('Tab');
        return page.evaluate(() => document.activeElement.textContent);
      };
      await expect.poll(tab).toBe(name);
      await page.keyboard.press('Enter');
    };
    await choose('greet');
    await choose('Run now');
    await page.locator('textarea:focus').waitFor();
    await page.keyboard.type('keys');
    await choose('Run');
    await expectText(page.locator('.terminal'), 'hello, keys');
  });
});
