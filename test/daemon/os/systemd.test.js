import { expect, test } from 'vitest';
import { listenAsSystemd } from '../../support/notify-socket.js';
import { available } from '../../support/platform.js';
import { Site } from '../../support/site.js';

/** Names its own output in the variable, as systemd does. */
const AS_JOURNAL = [
  'sh',
  '-c',
  'export JOURNAL_STREAM=$(stat -L -c %d:%i /proc/$$/fd/1); exec "$@" 2>&1',
  '-',
];

test('the journal gets readable lines, whose priority and start no job can choose', async () => {
  const forger = `printf '<0>a\\n\\r<0>b\\0<0>c\\n'; yes '😀' | head -n 20000 | tr -d '\\n'; exit 3`;
  const site = new Site({ jobs: { job: { after: '0s', run: forger } } });
  const daemon = site.launch(['run'], { via: AS_JOURNAL });
  await daemon.prints(/^<3>job \S+ failed.*\n/m);
  const lines = daemon.stdout.split('\n').slice(0, -1);
  expect(lines).toContain(`<6>started with 1 job from ${site.at('loopd.yaml')}`);
  const printed = lines.flatMap((line) => /^<6>job \S+ \| (.*)/.exec(line)?.[1] ?? []);
  expect(printed).toEqual([
    '<0>a',
    '\\r<0>b\\u0000<0>c',
    '😀'.repeat(8000),
    `... ${'😀'.repeat(8000)}`,
    `... ${'😀'.repeat(4000)}`,
  ]);
  expect(lines.filter((line) => !/^<[346]>/.test(line))).toEqual([]);
  await expect.poll(() => site.lines('state/loopd.log').map(JSON.parse)).not.toEqual([]);
});

test('why the daemon cannot start is an error in the journal', async () => {
  const site = new Site('jobs: 1\nmaxRunning: x');
  const { stdout } = await site.launch(['run'], { via: AS_JOURNAL }).ended;
  expect(stdout).toMatch(/^(<3>.*loopd\.yaml.*\n){2}$/);
});

test('output that goes elsewhere than the journal in the variable stays JSON', async () => {
  const site = await new Site({ jobs: {} }).start({ env: { JOURNAL_STREAM: '8:1' } });
  expect(JSON.parse(site.daemon.stdout.split('\n')[0])).toMatchObject({ level: 30 });
});

test.runIf(
  available('Python', 'python3', '--version') &&
    available('systemd', 'systemd-notify', '--version'),
)('without the addon, the sender of each message waits until it has been read', async () => {
  const site = new Site({ jobs: {} });
  const manager = await listenAsSystemd(site.at('notify'));
  await site.start({ env: { NOTIFY_SOCKET: site.at('notify'), LOOPD_NO_NATIVE: '1' } });
  await manager.prints('READY=1BARRIER=1');
  site.daemon.child.kill('SIGHUP');
  await manager.prints(/RELOADING=1\nMONOTONIC_USEC=\d+BARRIER=1READY=1BARRIER=1/);
});

test('says so when systemd cannot be told', async () => {
  const site = new Site({ jobs: {} });
  await site.start({ env: { NOTIFY_SOCKET: site.at('nobody') } });
  await expect.poll(() => site.daemon.stderr).toMatch(/^warning: cannot tell systemd READY=1/);
});
