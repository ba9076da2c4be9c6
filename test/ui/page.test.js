import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import {
  expectText,
  follow,
  hasChromium,
  press,
  region,
  sharedBrowser,
  startUi,
} from '../support/page.js';
import { Fleet, hasRedis, startRedis } from '../support/redis.js';
import { HOLD, running, SETTLE, Site } from '../support/site.js';

const open = sharedBrowser();
const verdict = (page) => page.locator('.verdict');
const runRows = (page) => region(page, 'Runs').locator('tbody tr');

async function opened(site, address = '/', ...args) {
  const { url } = await startUi(site, args);
  return open(url.replace('/#', `${address}#`));
}

describe.skipIf(!hasChromium)('the page', () => {
  test('shows the run of a dropped file, and the back button retraces the way to it', async () => {
    const job = { watch: { path: 'in', settle: SETTLE }, run: ['wc', '-w', '{path}'] };
    const site = await running({ count: job }, { files: { 'in/.keep': '' } });
    const page = await opened(site);
    await expectText(region(page, 'Jobs'), /count\s+Files in \.\/in.*None yet/s);
    expect(page.url()).not.toContain('token');

    site.write({ 'in/a.txt': 'three short words' });
    await expectText(region(page, 'Jobs'), 'Succeeded');
    await follow(page, 'count');
    await expectText(runRows(page), 'written a.txt');
    await runRows(page).getByRole('link').click();
    await expectText(region(page, 'What set it off'), site.at('in/a.txt'));
    await expectText(region(page, 'Output'), `3 ${site.at('in/a.txt')}`);

    await page.reload();
    await expectText(verdict(page), 'Succeeded');
    await page.goBack();
    await expectText(page.locator('h1'), /^count$/);
    await page.goBack();
    await expectText(page.locator('h1'), 'Overview');
    expect(page.url()).not.toContain('token');
  });

  test('follows output as it comes, in colour, with no line twice, and downloads it', async () => {
    const run = String.raw`printf '\033[31mred\033[0m %s\n' "$LOOPD_PAYLOAD"; ${HOLD}; seq 3 >&2`;
    const site = await running({ talk: { run } });
    const page = await opened(site, '/job?name=talk');
    await press(page, 'Run now');
    await page.getByLabel('Payload').fill('héllo');
    await press(page, 'Run');
    await expectText(region(page, 'Output'), 'red héllo');
    await expectText(verdict(page), 'Running');
    const colourOf = (locator) => locator.evaluate((node) => getComputedStyle(node).color);
    expect(await colourOf(page.locator('.terminal .ansi-red'))).not.toBe(
      await colourOf(page.locator('.terminal pre')),
    );

    site.write({ go: '' });
    await expectText(verdict(page), 'Succeeded');
    await expectText(page.locator('.terminal pre'), /^red héllo\n1\n2\n3\n$/);
    const [download] = await Promise.all([page.waitForEvent('download'), press(page, 'Download')]);
    expect(readFileSync(await download.path(), 'utf8')).toBe('\x1b[31mred\x1b[0m héllo\n1\n2\n3\n');
  });

  test('shows the end of output that is over maxOutput, and keeps the cause of a failure', async () => {
    const site = await running({
      job: { run: 'seq 5000; echo disk full; exit 1', maxOutput: '2KB' },
    });
    await site.runOnce('job');
    await site.client.cancel((await site.client.post('job', { delay: 1e6 })).id);
    const page = await opened(site);
    await expectText(region(page, 'Needs attention'), 'Exit code 1: disk full');
    await follow(page, 'See the run');
    await expectText(
      region(page, 'Output'),
      /\n1\n2\n.*\[cut: \d+ bytes\].*5000\ndisk full.*over the job's maxOutput/s,
    );
    const [download] = await Promise.all([page.waitForEvent('download'), press(page, 'Download')]);
    expect(readFileSync(await download.path(), 'utf8')).toMatch(/^1\n2\n.*\[cut: .*disk full\n$/s);
  });

  test('goes back to where a long list was, and lists a gathering run as queued', async () => {
    const job = { run: 'true', debounce: '1h' };
    const site = await running(
      Object.fromEntries(Array.from({ length: 40 }, (_, i) => [`job-${i}`, job])),
    );
    await site.client.post('job-39');
    const page = await opened(site);
    await follow(page, 'job-39');
    await expectText(runRows(page), 'Gathering');
    await page.goBack();
    await expect.poll(() => page.evaluate(() => scrollY)).toBeGreaterThan(1000);
    await page.goto(new URL('/job?name=job-39&state=queued', page.url()).href);
    await expectText(runRows(page), 'Gathering');
  });

  test('says why a run failed, leads to its follow-up and back, and retries it', async () => {
    const site = await running({
      flaky: { run: 'test -e fixed', retry: { attempts: 2, backoff: '1ms' }, onFailure: 'alert' },
      alert: { run: 'true' },
    });
    await site.runOnce('flaky');
    const page = await opened(site);
    await expectText(region(page, 'Needs attention'), /Failing\s+flaky/);
    await follow(page, 'See the run');
    await expectText(region(page, 'Attempts'), /Attempt 1\s+Failed.*Attempt 2\s+Failed.*1/s);
    await region(page, 'What followed it').getByRole('link').click();
    await expectText(region(page, 'What set it off'), /Follows\s+flaky/);
    await region(page, 'What set it off').getByRole('link').click();
    await expectText(page.locator('h1'), 'Run of flaky');

    site.write({ fixed: '' });
    await press(page, 'Retry');
    await expectText(region(page, 'Attempts'), /Attempt 2\s+Failed.*Attempt 3\s+Succeeded/s);
    await follow(page, 'Overview');
    await expectText(page.locator('main'), 'Nothing needs attention');
  });

  test('pauses and resumes a job, says why its run waits, and cancels the run', async () => {
    const site = await running({ slow: { run: HOLD } });
    const page = await opened(site, '/job?name=slow');
    await press(page, 'Pause');
    await expectText(region(page, 'Needs attention'), 'Paused');
    const { id } = await site.client.post('slow');
    await follow(page, id);
    await expectText(verdict(page), /Queued\s+The job is paused/);
    await page.goBack();
    await press(page, 'Resume');
    await expectText(runRows(page), 'Running');
    await follow(page, id);
    await press(page, 'Cancel');
    await expectText(verdict(page), 'Cancelled');
    expect((await site.client.show(id)).state).toBe('cancelled');
  });

  test('filters and pages runs, gives the reason for a skip, and retries all that failed', async () => {
    const site = await running({
      job: { run: 'test -e fixed', concurrency: 4 },
      single: { run: 'true', once: true },
    });
    await Promise.all(Array.from({ length: 30 }, () => site.runOnce('job')));
    const page = await opened(site, '/job?name=job');
    await follow(page, 'Failed');
    await expect.poll(() => runRows(page).count()).toBe(25);
    await follow(page, 'Older');
    await expect.poll(() => runRows(page).count()).toBe(5);

    site.write({ fixed: '' });
    await press(page, 'Retry failed');
    await press(page, 'Retry them');
    await expectText(page.locator('main'), /Queued 30 runs again.*There are no failed runs/s);
    await site.expectStates('job', Array(30).fill('succeeded'));

    await site.runOnce('single');
    const { id } = await site.runOnce('single');
    await page.goto(new URL(`/run?id=${id}`, page.url()).href);
    await expectText(verdict(page), /Skipped.*once/s);
  });

  test('says when the daemon or its own server is gone, and recovers by itself', async () => {
    const site = new Site({ jobs: { job: { run: 'true' } } });
    const env = { LOOPD_UI_TOKEN: 'a-token-that-stays-the-same' };
    const ui = await startUi(site, [], env);
    const page = await open(ui.url);
    const alerts = page.getByRole('alert');
    for (const signal of ['SIGTERM', 'SIGKILL']) {
      await expectText(alerts, 'The daemon is not running');
      await site.start();
      await expectText(alerts, /^\s*$/);
      await expectText(region(page, 'Jobs'), 'job');
      await site.end(signal);
    }
    ui.process.child.kill();
    await expectText(alerts, 'This page has lost its server');
    expect(await ui.process.ended).toMatchObject({ code: 0, stderr: '' });
    await site.start();
    await startUi(site, ['--port', ui.port], env);
    await site.runOnce('job');
    await expectText(region(page, 'Jobs'), 'Succeeded');
  });

  test('tells a new user what to do, then shows troubles first and searches the jobs', async () => {
    const site = await running({});
    const page = await opened(site);
    await expectText(page.locator('main'), /There are no jobs yet.*loopd reload/s);

    const jobs = {
      weekly: { cron: '0 8 * * 1', run: 'true' },
      quiet: { expectEvery: '1s', run: 'true' },
    };
    site.configure({ jobs });
    await site.client.reload();
    await expectText(region(page, 'Needs attention'), /Overdue\s+quiet/);
    site.configure({ jobs: { ...jobs, bad: { rn: 'true' } } });
    await site.loopd('reload');
    await expectText(region(page, 'Needs attention'), /Reload refused.*rn.*Overdue/s);

    await page.getByRole('searchbox').pressSequentially('monday');
    await expectText(
      region(page, 'Jobs').locator('tbody th'),
      /^weekly\s+At 08:00, only on Monday \(.+\)$/,
    );
  });

  test('draws runs that overlap one below another, and coming times to the right', async () => {
    const site = await running({ both: { run: HOLD, concurrency: 2, cron: '0 0 1 1 *' } });
    await Promise.all(
      [{}, {}, { delay: 600_000 }].map((options) => site.client.post('both', options)),
    );
    const page = await opened(site, '/timeline');
    const bars = page.locator('.track .mark.running');
    await expect.poll(() => bars.count()).toBe(2);
    const marks = [...(await bars.all()), page.locator('.track .mark.coming').first()];
    const [first, second, coming] = await Promise.all(marks.map((mark) => mark.boundingBox()));
    expect(second.y).toBeGreaterThanOrEqual(first.y + first.height);
    expect(coming.x).toBeGreaterThan(second.x);
  });

  test('shows markup in a file name, a payload and output as text', async () => {
    const markup = '<img src=x onerror=alert(1)>';
    const script = '<script>alert(2)</script>';
    const link = String.raw`\033]8;;javascript:alert(3)\007click\033]8;;\007`;
    const run = `echo "$LOOPD_PATH$LOOPD_PAYLOAD"; printf '${link}${script}\n'; exit 1`;
    const watch = { path: 'in', settle: SETTLE };
    const site = await running({ job: { watch, run } }, { files: { 'in/.keep': '' } });
    site.write({ [`in/${markup}`]: 'x' });
    await site.expectStates('job', ['failed']);
    await site.runOnce('job', markup);
    const page = await opened(site);
    const expectOnlyText = async (locator, text) => {
      await expectText(locator, text);
      expect(await page.locator('main :is(img, script, [href^=javascript])').count()).toBe(0);
    };
    await expectOnlyText(region(page, 'Needs attention'), script);
    await follow(page, 'job');
    await expectOnlyText(runRows(page), markup);
    for (const { id } of await site.runs('job')) {
      await follow(page, id);
      await expectOnlyText(region(page, 'What set it off'), markup);
      await expectOnlyText(region(page, 'Output'), `${markup}\nclick${script}`);
      await page.goBack();
    }
  });

  test('asks for a token that is missing or wrong, and shows nothing until it has it', async () => {
    const ui = await startUi(await running({ private: { run: 'true' } }));
    const page = await open(ui.origin);
    await expectText(page.locator('h1'), 'Sign in');
    await page.goto(`${ui.origin}/timeline#token=wrong`);
    await expectText(page.getByRole('alert'), 'That token is wrong');
    expect(await page.content()).not.toContain('private');
    await page.getByLabel('Token').fill(ui.token);
    await page.keyboard.press('Enter');
    await expectText(page.locator('main'), 'private');
  });

  test('is opened by --open with a ticket that works once, and is not the token', async () => {
    const site = await running({ job: { run: 'true' } });
    site.write({ 'open.sh': '#!/bin/sh\necho "$1" >> out\n' });
    mkdirSync(site.at('bin'));
    symlinkSync(site.at('open.sh'), site.at('bin/xdg-open'));
    const { token } = await startUi(site, ['--open'], { PATH: site.at('bin') });
    await expect.poll(() => site.lines()).toHaveLength(1);
    const [url] = site.lines();
    expect(url).not.toContain(token);
    await expectText(region(await open(url), 'Jobs'), 'job');
    await expectText((await open(url)).locator('h1'), 'Sign in');
  });

  test('has no buttons when it is read-only', async () => {
    const page = await opened(
      await running({ job: { run: 'true' } }),
      '/job?name=job',
      '--read-only',
    );
    await expectText(page.locator('body'), /Read-only.*There are no +runs/s);
    expect(await page.getByRole('button').count()).toBe(0);
  });

  test.skipIf(!hasRedis)(
    "lists a fleet's daemons and their runs, and says when Redis is away",
    async () => {
      const redis = await startRedis();
      const fleet = new Fleet({ shared: { run: HOLD } });
      const [first, second] = await fleet.start(redis.url, redis.url);
      const page = await opened(first);
      await follow(page, 'Daemons');
      await expectText(region(page, 'The fleet'), `process ${second.daemon.child.pid}`);
      await second.client.post('shared');
      await follow(region(page, 'The fleet'), 'shared');
      await press(page, 'Cancel');
      await expectText(verdict(page), 'Cancelled');
      await follow(page, 'Overview');
      await redis.kill();
      await expectText(region(page, 'Needs attention'), /Redis.*wait on this machine/s);
      await follow(page, 'shared');
      await expectText(page.locator('main'), /^shared.*Needs attention.*Redis.*cannot be listed/s);
    },
  );
});
