import { describe, expect, test } from 'vitest';
import {
  expectText,
  follow,
  hasChromium,
  region,
  sharedBrowser,
  startUi,
} from '../support/page.js';
import { freePort, running, SETTLE } from '../support/site.js';

const open = sharedBrowser();

describe.skipIf(!hasChromium)('the page', () => {
  test("gives triggers and times as they are, whatever the browser's clock says", async () => {
    const watch = { path: 'in', include: ['*.csv', '*.tsv'], exclude: 'tmp/**', recursive: false };
    const triggers = {
      'Every 1d30m': { every: '1d30m', timeout: '1h30m45s' },
      '1h1.25s after the daemon starts': { after: '1h1250ms' },
      'At 0 and 45 minutes past the hour (Asia/Tokyo)': { cron: '*/45 * * * *' },
      'At 00:00, 07:00, 14:00 and 21:00 (UTC)': { cron: '0 */7 * * *', timezone: 'UTC' },
      'At 00:00, on day 1, 11, 21, and 31 of the month (Asia/Tokyo)': { cron: '0 0 */10 * *' },
      'Every 15 minutes (Asia/Tokyo)': { cron: '*/15 * * * *' },
      'Files in ./in that match *.csv or *.tsv, except tmp/**, without subfolders': { watch },
      'Files in ./in, on delete or move': { watch: { path: 'in', events: ['delete', 'move'] } },
      'Files in ./in, waiting for {name}.md5': { watch: { path: 'in', waitFor: '{name}.md5' } },
      'The file ./in/two  spaces.txt': { watch: 'in/two  spaces.txt' },
    };
    const jobs = Object.values(triggers).map((job, i) => [`job-${i}`, { ...job, run: 'true' }]);
    const options = { files: { 'in/.keep': '' }, env: { TZ: 'Asia/Tokyo' } };
    const page = await open((await startUi(await running(Object.fromEntries(jobs), options))).url);
    await page.clock.setSystemTime(Date.now() + 3 * 86_400_000);
    await page.reload();
    const words = region(page, 'Jobs').locator('th small');
    await expect.poll(() => words.allInnerTexts()).toEqual(Object.keys(triggers));
    expect(await page.locator('[data-label=Next]').nth(1).innerText()).toMatch(/^in (1h|5\dm)$/);
    await follow(page, 'job-0');
    await expectText(region(page, 'Resolved config'), /ms: 1d30m.*timeout: 1h30m45s/s);
  });

  test('shows the spaces and the direction marks in the name of a file', async () => {
    const job = { watch: { path: 'in', settle: SETTLE }, run: 'true' };
    const site = await running({ job }, { files: { 'in/.keep': '' } });
    site.write({ 'in/a  b\u00a0\u202efdp\n.exe': 'x' });
    const { url } = await startUi(site);
    await site.expectStates('job', ['succeeded']);
    const [{ id }] = await site.runs('job');
    const page = await open(url.replace('/#', `/run?id=${id}#`));
    await expectText(region(page, 'What set it off'), 'in/a  bU+00A0U+202EfdpU+000A.exe');
  });

  test('masks a secret wherever it has come to stand, and finds no job by it', async () => {
    const urls = ['https://ann:hush/hush@db.example/x', "https://ann:hush'hush@db.example"];
    const site = await running(
      {
        hook: {
          description: `See ${urls[0]} and \${API_TOKEN}`,
          webhook: {
            scheme: 'bearer',
            secret: 'x'.repeat(20),
            path: '/hooks/${HOOK_PATH}',
          },
          run: ['echo', ...urls],
        },
        drop: {
          watch: { path: './drop-${API_TOKEN}', settle: SETTLE },
          run: 'echo "$LOOPD_PATH" >&2; exit 1',
          onFailure: 'deploy',
        },
        missing: { watch: './gone-${DIR_KEY}', run: 'true' },
        // Its name must stay, or the page could not link to it.
        deploy: { watch: './${HOOK_NAME}', run: 'true' },
      },
      {
        settings: { envFile: 'secrets.env', http: { port: await freePort() } },
        files: {
          'secrets.env': 'API_TOKEN=hush-1\nDIR_KEY=hush//2/\nHOOK_NAME=deploy',
          'drop-hush-1/.keep': '',
        },
        env: { HOOK_PATH: 'hush 3/' },
      },
    );
    site.write({ 'drop-hush-1/a.txt': 'x' });
    const ui = await startUi(site, ['--read-only']);
    await site.expectStates('drop', ['failed']);
    const [{ id }] = await site.runs('drop');
    await site.expectStates('deploy', ['succeeded']);
    const [followUp] = await site.runs('deploy');
    const ofJobs = ['hook', 'drop', 'missing', 'deploy'].map((name) => `job?name=${name}`);
    for (const path of [
      'overview',
      'timeline',
      `run?id=${id}`,
      `run?id=${followUp.id}`,
      ...ofJobs,
    ]) {
      const { status, text } = await ui.ask(`/api/${path}`);
      expect([status, text.match(/.{0,40}hush.{0,20}/)], path).toEqual([200, null]);
    }
    const page = await open(ui.url);
    await expectText(region(page, 'Needs attention'), /drop-\*\*\*\/a\.txt.*gone-\*\*\* does not/s);
    await expectText(region(page, 'Jobs'), /\/hooks\/\*\*\*.*Files in \.\/drop-\*\*\*.*deploy/s);
    await page.getByRole('searchbox').fill('hush');
    await expectText(region(page, 'Jobs'), 'No job matches');
  });
});
