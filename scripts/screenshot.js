// Takes the README's picture of the web page, from a real daemon. With a folder, it puts a picture of
// every view there instead: light and dark, wide and narrow.
//
//   npm run screenshot [-- FOLDER]
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client, Daemon } from 'loopd/daemon';
import { VirtualClock } from 'loopd/testing';
import { launchChromium } from '../test/support/chromium.js';

const MINUTE = 60_000;
const CLI = join(import.meta.dirname, '../dist/cli.js');
const [target] = process.argv.slice(2);
// The page shows this path, so it is the same each time. If it is taken, this throws.
const folder = join(tmpdir(), 'jobs');
mkdirSync(folder, { mode: 0o700 });
const config = join(folder, 'loopd.json');
process.env.XDG_STATE_HOME = folder;

const EXPORT = String.raw`printf '\033[32m✓\033[0m read 1,204 orders\n'; sleep 0.05
[ ! -e full ] || { printf '\033[31merror:\033[0m /mnt/exports: no space left on device\n' >&2; exit 1; }`;
const jobs = {
  backup: {
    description: 'Copies the database to the other site',
    cron: '15 * * * *',
    jitter: '5m',
    expectEvery: '26h',
    run: 'sleep 0.5',
  },
  'export-orders': {
    cron: '*/12 * * * *',
    retry: { attempts: 2, backoff: '1m' },
    onFailure: 'alert',
    run: EXPORT,
  },
  thumbnails: { watch: 'uploads', concurrency: 3, run: 'sleep 0.15; [ -s "$LOOPD_PATH" ]' },
  'sync-mirror': { every: '10m', run: 'sleep 0.$((1 + $$ % 4))' },
  'weekly-report': { cron: '0 8 * * 1', run: 'true' },
  alert: { env: { CHAT_TOKEN: 'an example' }, run: 'echo "$LOOPD_SUMMARY"' },
};
writeFileSync(config, JSON.stringify({ stateDir: 'state', jobs }));
mkdirSync(join(folder, 'uploads'));

// The commands are real, and the daemon's clock is run fast to give them four hours of history.
const clock = new VirtualClock({ date: Date.now() - 240 * MINUTE });
let daemon = await Daemon.start({ config });
for (let minute = 0; minute < 239; minute++) {
  if (minute % 37 < 3)
    writeFileSync(join(folder, `uploads/photo-${minute}.jpg`), minute === 112 ? '' : 'x');
  if (minute === 205) writeFileSync(join(folder, 'full'), '');
  await clock.advance(MINUTE);
  await sleep(30);
}
const stopped = daemon.stop();
while (await Promise.race([stopped, sleep(30, true)])) await clock.advance(1000);
clock.close();

daemon = await Daemon.start({ config });
const client = await Client.connect({ config });
await client.pause('weekly-report');
await client.post('weekly-report');
const ui = spawn(process.execPath, [CLI, 'ui', '-c', config], {
  stdio: ['ignore', 'pipe', 'inherit'],
});
const browser = await launchChromium();
try {
  const url = `${await once(ui.stdout, 'data')}`.trim();
  const take = async (address, path, colorScheme, width) => {
    const deviceScaleFactor = target ? 1 : 1.5;
    const page = await browser.newPage({
      colorScheme,
      viewport: { width, height: 500 },
      deviceScaleFactor,
    });
    await page.goto(url.replace('/#', `${address}#`));
    await page
      .locator(address.startsWith('/run') ? '.terminal pre' : '.card')
      .first()
      .waitFor();
    await page.screenshot({ path, fullPage: true });
    await page.close();
  };
  const [{ id }] = await client.history({ job: 'export-orders', state: 'failed', limit: 1 });
  const views = {
    overview: '/',
    timeline: '/timeline',
    job: '/job?name=export-orders',
    run: `/run?id=${id}`,
    daemons: '/daemons',
  };
  if (!target) await take('/', join(import.meta.dirname, '../docs/daemon/page.png'), 'light', 1120);
  for (const [name, address] of target ? Object.entries(views) : []) {
    for (const scheme of ['light', 'dark'])
      for (const width of [1200, 390])
        await take(address, join(target, `${name}-${scheme}-${width}.png`), scheme, width);
  }
} finally {
  ui.kill();
  client.close();
  await Promise.all([browser.close(), daemon.stop({ now: true })]);
  rmSync(folder, { recursive: true });
}
