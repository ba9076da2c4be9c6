import { describe, expect, test } from 'vitest';
import {
  accessibilityFaults,
  expectText,
  follow,
  hasChromium,
  press,
  region,
  sharedBrowser,
  startUi,
} from '../support/page.js';
import { Fleet, hasRedis, startRedis } from '../support/redis.js';
import { HOLD, running } from '../support/site.js';
import { BEARER, listening } from '../support/webhooks.js';

const open = sharedBrowser();
const verdict = (page) => page.locator('.verdict');
const runRows = (page) => region(page, 'Runs').locator('tbody tr');
const button = (page, name) => page.getByRole('button', { name, exact: true });
const focused = async (page) => (await page.locator(':focus').innerText()).split('\n')[0];

async function opened(site, address, { args, ...options } = {}) {
  const { url } = await startUi(site, args);
  return open(url.replace('/#', `${address}#`), options);
}

/** The second click comes only when the first has had its effect, as it can on a quick daemon. */
async function slowDoubleClick(page, name, effect) {
  await button(page, name).hover();
  for (const clickCount of [1, 2]) {
    await page.mouse.down({ clickCount });
    await page.mouse.up({ clickCount });
    await effect();
  }
}

describe.skipIf(!hasChromium)('a button', () => {
  test('acts once for a double click, and keeps the focus', async () => {
    const site = await running({
      job: { run: 'echo >> out; exit 1', onFailure: 'alert' },
      alert: { run: 'true' },
    });
    const { id } = await site.runOnce('job');
    const page = await opened(site, `/run?id=${id}`);
    await slowDoubleClick(page, 'Retry', async () => {
      await expectText(region(page, 'Attempts'), /Attempt 2\s+Failed/);
      await expect.poll(() => button(page, 'Retry').isEnabled()).toBe(true);
    });
    expect(await focused(page)).toBe('Retry');
    await expect.poll(() => region(page, 'What followed it').getByRole('link').count()).toBe(2);

    await follow(page, 'job');
    await slowDoubleClick(page, 'Pause', () =>
      expect.poll(() => button(page, 'Resume').isEnabled()).toBe(true),
    );
    expect(await focused(page)).toBe('Resume');
    expect([site.lines().length, (await site.client.job('job')).status.paused]).toEqual([2, true]);
  });

  test('of "Run now" keeps what was typed when it fails, and its dialog closes with no daemon', async () => {
    const site = await running({ job: { run: 'echo "$LOOPD_PAYLOAD $LOOPD_PATH $LOOPD_KEY"' } });
    const page = await opened(site, '/job?name=job');
    const dialog = page.getByRole('dialog');
    await press(page, 'Run now');
    await dialog.getByLabel('Payload').fill('typed');
    await dialog.getByLabel('Path').fill('in/a.csv');
    await dialog.getByLabel('Key').fill('k'.repeat(5000));
    await press(page, 'Run');
    await expectText(dialog, /4,?096/);
    await dialog.getByLabel('Key').fill('ann');
    await press(page, 'Run');
    await expectText(region(page, 'Output'), `typed ${site.at('in/a.csv')} ann`);

    await follow(page, 'job');
    await press(page, 'Run now');
    await site.end('SIGTERM');
    await expect.poll(() => button(page, 'Run').isEnabled()).toBe(false);
    await press(page, 'Close');
    await expect.poll(() => focused(page)).toBe('Run now');
  });
});

describe.skipIf(!hasChromium)('the list of runs', () => {
  test('goes to older and newer pages, each from its top', async () => {
    const site = await running({ job: { run: 'true' } });
    for (let i = 0; i < 60; i++)
      await site.client.post('job', { payload: `number ${i}`, delay: 1e6 });
    const page = await opened(site, '/job?name=job', { viewport: { width: 1000, height: 500 } });
    for (const [link, first] of [
      ['Older', 34],
      ['Older', 9],
      ['Newer', 34],
      ['Newer', 59],
    ]) {
      await follow(page, link);
      await expectText(runRows(page).first(), `number ${first}`);
      const { y } = await runRows(page).first().boundingBox();
      expect([y > 0 && y < 500, await focused(page)]).toEqual([true, 'Runs']);
    }
  });

  test('shows payloads, causes, deliveries and the files of a batch', async () => {
    const site = await listening({
      hook: { webhook: BEARER, run: 'echo no such table >&2; exit 3' },
      batch: { onBusy: 'coalesce', run: 'true' },
    });
    const { id } = await site.bearer('hook', '{"ref": "main"}', 'delivery-7');
    await site.client.pause('batch');
    for (const path of ['/a.csv', '/b.csv', '/c.csv']) await site.client.post('batch', { path });
    const page = await opened(site, '/job?name=hook');
    await expectText(runRows(page), /webhook\s+\{"ref": "main"\}\s+Exit code 3: no such table/);
    await follow(page, id);
    await expectText(region(page, 'What set it off'), /Delivery\s+delivery-7/);
    await page.goto(new URL('/job?name=batch', page.url()).href);
    await runRows(page).getByRole('link').click();
    await expectText(region(page, 'What set it off'), /Paths\s+\/a.csv\n\/b.csv\n\/c.csv/);
  });

  test('is filtered by time and key, and retries or cancels all that it selects after a count', async () => {
    const site = await running({ job: { run: 'test -e fixed', concurrency: 4 } });
    const posting = (key, count, more) =>
      Promise.all(Array.from({ length: count }, () => site.client.post('job', { key, ...more })));
    await Promise.all([posting('ann', 27), posting('bob', 2), posting('ann', 3, { delay: 1e6 })]);
    await expect.poll(() => site.client.count({ state: 'failed' })).toBe(29);
    const page = await opened(site, '/job?name=job', { timezoneId: 'Asia/Tokyo' });
    const inTokyo = (ms) => new Date(Date.now() + 9 * 3_600_000 + ms).toISOString().slice(0, 16);
    await page.getByLabel('Since').pressSequentially('12');
    await press(page, 'Retry all');
    expect(await page.locator(':focus').getAttribute('name')).toBe('since');
    await page.getByLabel('Since').fill(inTokyo(600_000));
    await expectText(region(page, 'Runs'), /There are no +runs that match/);
    await page.getByLabel('Since').fill(inTokyo(-600_000));
    await page.getByLabel('With the key').fill('ann');
    await page.keyboard.press('Enter');
    await expectText(region(page, 'Runs'), 'See what this key has waiting');

    site.write({ fixed: '' });
    for (const [verb, counted, done] of [
      ['Cancel', '3 waiting or running runs will be cancelled', 'Cancelled 3 runs'],
      ['Retry', '27 failed runs will be queued again', 'Queued 27 runs again'],
    ]) {
      await press(page, `${verb} all`);
      await expectText(page.getByRole('dialog'), counted);
      if (verb === 'Cancel') await posting('ann', 1, { delay: 1e6 });
      await press(page, `${verb} them`);
      await expectText(region(page, 'Runs'), done);
    }
    await expect.poll(() => site.client.count({ state: 'succeeded' })).toBe(27);
    expect(await site.runs('job', 'failed')).toMatchObject([{ key: 'bob' }, { key: 'bob' }]);
  });
});

describe.skipIf(!hasChromium)("a durable handler's key", () => {
  const source = `import { DurableHandler } from 'loopd/durable';
export default class extends DurableHandler {
  state = { notes: new Map() };
  note({ payload }) {
    this.state.notes.set('private', payload);
    this.postDelayedEvent(1e6, 'remind', new Set([7]));
  }
  remind() {}
}`;

  test('is found, and shows its events and its state as text, which a read-only page never gets', async () => {
    const site = await running(
      { note: { handler: { name: 'Diary', method: 'note' } } },
      { files: { 'diary.js': source }, settings: { handlers: { Diary: { module: 'diary.js' } } } },
    );
    const markup = '<img src=x onerror=alert(1)>';
    await site.client.wait((await site.client.post('note', { key: 'a/b c', payload: markup })).id);
    const page = await opened(site, '/job?name=Diary');
    await page.getByRole('searchbox').fill('a/b c');
    await page.keyboard.press('Enter');
    await expectText(region(page, 'State'), `notes: Map(1) { 'private' => '${markup}' }`);
    await expectText(region(page, 'Waiting and running'), /Delayed.*remind.*\(Set\(1\) \{ 7 \}\)/s);
    expect(await accessibilityFaults(page)).toEqual([]);
    await page.getByRole('searchbox').fill('nobody');
    await page.keyboard.press('Enter');
    await expectText(page.locator('main'), /This key has no state.*nothing waiting/s);

    const ui = await startUi(site, ['--read-only']);
    const address = '/key?name=Diary&key=a%2Fb+c';
    expect((await ui.ask(`/api${address}`)).text).not.toContain('private');
    await expectText(
      region(await open(ui.url.replace('/#', `${address}#`)), 'State'),
      'does not show it',
    );
  });
});

describe.skipIf(!hasChromium || !hasRedis)('in a fleet', () => {
  test("the views of a job and a run follow another machine's batch, and retry it", async () => {
    const { url } = await startRedis();
    const job = { onBusy: 'coalesce', run: `printf "on $MACHINE"; ${HOLD}; test -e fixed` };
    const busy = { signal: 'SIGUSR2', once: true, run: 'sleep 60' };
    const fleet = new Fleet({ job, busy }, { maxRunning: 1 });
    fleet.shared.write({ 'loopd.yaml': '' });
    const [a, b] = await fleet.start(url, url);
    await a.client.post('busy');
    await a.expectJob('busy', { running: 1 });
    const daemons = region(await opened(b, '/daemons'), 'The fleet');
    await expectText(daemons, 'busy (known only there)');
    expect(await daemons.getByRole('link').count()).toBe(0);
    await a.client.pause('job');
    for (const path of ['/a.csv', '/b.csv']) await a.forward('job', { path });
    const page = await opened(a, '/job?name=job');
    await press(page, 'Resume');
    await expectText(runRows(page), /Running.*b.csv and 1 more/s);
    await runRows(page).getByRole('link').click();
    await expectText(region(page, 'What set it off'), '/a.csv\n/b.csv');
    await expectText(page.locator('.terminal pre'), /^on 1$/);
    await expectText(verdict(page), 'Running');

    fleet.shared.write({ go: '' });
    await expectText(verdict(page), 'Failed');
    fleet.shared.write({ fixed: '' });
    await follow(page, 'job');
    await press(page, 'Retry failed');
    await press(page, 'Retry them');
    await expectText(runRows(page), 'Succeeded');
  });
});
