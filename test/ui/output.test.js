import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  accessibilityFaults,
  expectText,
  hasChromium,
  press,
  region,
  sharedBrowser,
  startUi,
} from '../support/page.js';
import { HOLD, running } from '../support/site.js';

const open = sharedBrowser();
const terminal = (page) => page.locator('.terminal pre');

async function openedRun(site, { id }) {
  const { url } = await startUi(site);
  return open(url.replace('/#', `/run?id=${id}#`));
}

async function downloaded(page) {
  const [download] = await Promise.all([page.waitForEvent('download'), press(page, 'Download')]);
  return readFileSync(await download.path());
}

test('a download is the bytes that were printed', async () => {
  const site = await running({ job: { run: 'cat printed' } });
  const { origin, token } = await startUi(site);
  const text = (arbitrary) => arbitrary.map((each) => Buffer.from(each));
  const part = fc.oneof(
    text(fc.uint8Array({ maxLength: 50 })),
    text(fc.string({ unit: 'binary' })),
    text(
      fc.constantFrom(
        '\r',
        '\n',
        '\r\n',
        '\0',
        '語'.repeat(6000),
        `{"a":"${'x'.repeat(300_000)}"}`,
      ),
    ),
  );
  const holds = async (parts) => {
    const printed = Buffer.concat(parts).subarray(0, 2 ** 20);
    site.write({ printed });
    const { id } = await site.runOnce('job');
    const response = await fetch(`${origin}/api/output?id=${id}`, {
      headers: { authorization: `Bearer ${token}` },
    });
    expect(Buffer.from(await response.arrayBuffer()).equals(printed)).toBe(true);
  };
  await fc.assert(fc.asyncProperty(fc.array(part, { maxLength: 20 }), holds), {
    seed: 1,
    numRuns: 60,
  });
});

describe.skipIf(!hasChromium)("a run's output", () => {
  test('shows a part of a line as it comes, with the log at warn, and downloads long lines whole', async () => {
    const printed = `{"a":"${'x'.repeat(16_384)}"}\r\n${'語'.repeat(6000)}`;
    const job = { run: `printf 'working, '; ${HOLD}; cat printed` };
    const site = await running({ job }, { files: { printed } });
    site.configure({ log: 'warn', jobs: { job } });
    await site.client.reload();
    const page = await openedRun(site, await site.client.post('job'));
    await expectText(terminal(page), /^working, $/);
    site.write({ go: '' });
    await expect
      .poll(() => terminal(page).textContent())
      .toBe(`working, ${printed.replace('\r', '')}`);
    expect(`${await downloaded(page)}`).toBe(`working, ${printed}`);
  });

  test('has each line once through a rotation of the log, and the end of an earlier attempt', async () => {
    const run = 'if [ $LOOPD_ATTEMPT = 1 ]; then seq 100000; echo disk full; exit 1; fi; seq 10200';
    const job = { run, maxOutput: '64KB', retry: { attempts: 2, backoff: '1ms' } };
    const site = await running(
      { job },
      { settings: { log: { rotation: { size: '8KB', keep: 0 } } } },
    );
    const page = await openedRun(site, await site.runOnce('job'));
    const upTo = (last) => Array.from({ length: last }, (_, i) => `${i + 1}\n`).join('');
    await expect.poll(() => terminal(page).textContent()).toBe(upTo(10_200));

    await page.getByLabel('Attempt', { exact: true }).selectOption('1');
    const whole = `${upTo(100_000)}disk full\n`;
    const kept = `${whole.slice(0, 32_768)}[cut: ${whole.length - 65_536} bytes]\n${whole.slice(-32_768)}`;
    await expect.poll(() => terminal(page).textContent()).toBe(kept);
    await expectText(region(page, 'Output'), "over the job's maxOutput");
    expect(`${await downloaded(page)}`).toBe(kept);
  });

  test('goes straight to the end of a long output', async () => {
    const site = await running({ job: { run: 'cat printed', maxOutput: '10MB' } });
    site.write({ printed: `${`${'x'.repeat(9999)}\n`.repeat(1000)}FATAL\n` });
    const page = await openedRun(site, await site.runOnce('job'));
    await expect
      .poll(async () => (await terminal(page).textContent()).slice(-8))
      .toBe('x\nFATAL\n');
    const asked = await page.evaluate(
      () =>
        performance.getEntriesByType('resource').filter(({ name }) => name.includes('output-page'))
          .length,
    );
    expect(asked).toBeLessThan(20);
  });

  test('shows a bar as one line, and every colour so that it can be read', async () => {
    const bar = Array.from({ length: 400 }, (_, i) => `\r${'#'.repeat(100)} ${i + 1}`).join('');
    const styles = [
      '30;43',
      '38:5:196',
      '38:2::0:0:40',
      '7',
      '97;107',
      '48;5;231',
      '48;2;120;120;120',
      '2;41',
      '4:3',
      '58:5:1',
    ];
    const printed = [
      `${bar}\n`,
      '\x1b[32mold\x1b[2K\x1b[1Gnew|\b/\x1b[?25h\x1b[0m\n',
      ...styles.map((style) => `\x1b[${style}mword\x1b[0m `),
      '\x1b[3',
    ].join('');
    const site = await running({ job: { run: 'cat printed' } }, { files: { printed } });
    const page = await openedRun(site, await site.runOnce('job'));
    const shown = `${'#'.repeat(100)} 400\nnew/\n${'word '.repeat(styles.length)}`;
    await expect.poll(() => terminal(page).textContent()).toBe(shown);
    expect(await terminal(page).locator('.ansi-green').textContent()).toBe('new/');
    const styleOf = (i) =>
      terminal(page)
        .getByText('word', { exact: true })
        .nth(i)
        .evaluate((node) => {
          const { color, backgroundColor } = getComputedStyle(node);
          return [color, backgroundColor];
        });
    expect(await styleOf(0)).toEqual(['rgb(12, 15, 20)', 'rgb(240, 200, 104)']);
    expect((await styleOf(1))[0]).toBe('rgb(255, 0, 0)');
    expect(await accessibilityFaults(page)).toEqual([]);
  });
});
