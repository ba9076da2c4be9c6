import { userInfo } from 'node:os';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { importCrontab } from '../../../build/daemon/import/crontab.js';
import { readPamEnvironment } from '../../../build/daemon/import/pam-environment.js';
import { cronSchedule } from '../../../build/engine/time/cron-schedule.js';
import { SAVED_FORMS } from '../../support/saved-forms.js';
import { HOLD, Site } from '../../support/site.js';

const MONTHS = 'x jan FEB Mar apr may jun jul aug sep oct nov dec'.split(' ');
const DAYS = 'sun Mon TUE wed thu fri sat'.split(' ');

/** A field as text, with the values that cron takes it to mean. */
function field(low, high, names = []) {
  const value = fc.integer({ min: low, max: high });
  const step = fc.option(fc.integer({ min: 1, max: high + 5 }), { freq: 2 });
  const span = (text, from, to, by) => ({
    text: by ? `${text}/${by}` : text,
    values: Array.from({ length: to - from + 1 }, (_, i) => from + i).filter(
      (n) => (n - from) % (by ?? 1) === 0,
    ),
  });
  const part = fc.oneof(
    fc.tuple(value, fc.boolean()).map(([n, named]) => span((named && names[n]) || `${n}`, n, n)),
    fc.tuple(value, value, step, fc.boolean()).map(([a, b, by, named]) => {
      const ends = [Math.min(a, b), Math.max(a, b)];
      return span(ends.map((n) => (named && names[n]) || n).join('-'), ...ends, by);
    }),
  );
  const list = fc.array(part, { minLength: 1, maxLength: 3 });
  return fc.oneof(
    step.map((by) => span('*', low, high, by)),
    list.map((parts) => ({
      text: parts.map(({ text }) => text).join(),
      values: parts.flatMap(({ values }) => values),
    })),
  );
}

/** cron's rule, by brute force. */
function* cronTimes([minutes, hours, days, months, weekdays], start) {
  for (let day = start; day < start + 30 * 365 * 864e5; day += 864e5) {
    const date = new Date(day);
    const onDay = days.values.includes(date.getUTCDate());
    const onWeekday = weekdays.values.some((n) => n % 7 === date.getUTCDay());
    const both = days.text.startsWith('*') || weekdays.text.startsWith('*');
    if (
      !months.values.includes(date.getUTCMonth() + 1) ||
      !(both ? onDay && onWeekday : onDay || onWeekday)
    )
      continue;
    for (let minute = 0; minute < 1440; minute++) {
      if (hours.values.includes(Math.floor(minute / 60)) && minutes.values.includes(minute % 60))
        yield day + minute * 60_000;
    }
  }
}

test('an imported line fires when cron would', () => {
  const once = (arbitrary) => fc.oneof(arbitrary, fc.constant({ text: '5', values: [5] }));
  const fields = fc.tuple(
    once(field(0, 59)),
    once(field(0, 23)),
    field(1, 31),
    field(1, 12, MONTHS),
    field(0, 7, DAYS),
  );
  const property = fc.property(fields, (line) => {
    fc.pre(!cronTimes(line, Date.UTC(2027, 0, 1)).next().done);
    const imported = importCrontab(`CRON_TZ=UTC\n${line.map(({ text }) => text).join(' ')} true`);
    expect(imported.refusals).toEqual([]);
    const { cron, timezone } = parse(imported.toYaml()).jobs.true;
    const slotAfter = cronSchedule(cron, timezone);
    let time = Date.UTC(2027, 0, 1) - 1;
    let checked = 0;
    for (const expected of cronTimes(line, time + 1)) {
      time = slotAfter(time);
      expect(new Date(time)).toEqual(new Date(expected));
      if (++checked === 12) break;
    }
  });
  fc.assert(property, { seed: 2026, numRuns: 300 });
});

const TABLE = String.raw`# m h dom mon dow command
0 0 * * * echo "[$GREETING] $SHELL $PATH $PWD $LOGNAME $OWN"
GREETING = " héllo $HOME ${'${HOME}'}"
SHELL=/bin/bash
HOME=/tmp
@daily echo "[$GREETING] ${'${BASH_VERSION:+bash}'} $PWD" 100\% '{name}' a\\\\b # a comment
*/5	*  * * sun	cat%one {path}%two\%
@reboot true
`;

async function imported(content, ...flags) {
  const site = new Site(undefined, { table: content });
  return { site, ...(await site.loopd('import', 'crontab', 'table', ...flags)) };
}

test('imported jobs have the command, input and environment that cron would give them', async () => {
  const { site, code, stdout, stderr } = await imported(TABLE);
  expect([code, stderr]).toEqual([0, '']);
  site.configure(`stateDir: state\n${stdout}`);
  await site.start({ env: { OWN: 'leaked' } });
  const runs = await Promise.all(['echo', 'echo-2', 'cat'].map((job) => site.runOnce(job)));
  const { homedir, username } = userInfo();
  expect(runs.map(({ output }) => output)).toEqual([
    `[] /bin/sh /usr/bin:/bin ${homedir} ${username} \n`,
    '[ héllo $HOME ${HOME}] bash /tmp 100% {name} a\\b\n',
    'one {path}\ntwo%\n',
  ]);
  expect(parse(stdout).jobs.cat).toMatchObject({ concurrency: 100, onInterrupt: 'fail' });
  await site.expectStates('true', ['succeeded']);
  await site.end('SIGTERM');
  await (await site.start()).expectStates('true', ['succeeded', 'skipped']);
});

test('however the table was saved, the config is the same', async () => {
  const forms = [String, ...Object.values(SAVED_FORMS)];
  const configs = await Promise.all(
    forms.map(async (save) => (await imported(save(TABLE))).stdout),
  );
  expect(configs).toEqual(
    forms.map(() => importCrontab(TABLE, { environment: readPamEnvironment() }).toYaml()),
  );
});

test('each line that cannot be carried over is named, and the rest are', async () => {
  const table = [
    'MAILTO=ops',
    '0 0 * * * root backup.sh',
    '61 * * * * root x',
    '0 0 L * * root x',
    '@daily root',
    'CRON_TZ=Mars',
    '@daily root x',
  ];
  const { code, stdout, stderr } = await imported(table.join('\n'), '--system');
  expect([code, stderr.match(/^table:\d+: [a-z ]+/gm)]).toEqual([
    1,
    ['table:1: note', ...[3, 4, 5, 6, 7].map((n) => `table:${n}: not imported`)],
  ]);
  expect(parse(stdout).jobs).toEqual({
    backup: expect.objectContaining({ user: 'root', run: 'backup.sh' }),
    'mail-ops': expect.objectContaining({ env: { MAILTO: 'ops' } }),
  });
});

test('a comment may be in a legacy code page, and a job or a setting may not', async () => {
  const input = Buffer.from('# Sauvegarde générale\n@daily save\n@daily echo é\nA=é\n', 'latin1');
  const { stdout, stderr } = await new Site().launch(['import', 'crontab', '-'], { input }).ended;
  expect(Object.keys(parse(stdout).jobs)).toEqual(['save']);
  expect(stderr).toMatch(/^-:3: not imported: .*not UTF-8.*\n-:4: not imported: .*not UTF-8.*\n$/);
});

test.each([
  [['absent'], /no such file/],
  [['.'], /a folder/],
  [['/dev/zero'], /limit of 1 MiB/],
  [['table', '--user', 'no-such-user'], /no user "no-such-user"/],
  [['table', '--user', 'root', '--system'], /cannot be used with/],
])('import crontab %j is bad usage', async (args, message) => {
  const site = new Site(undefined, { table: '' });
  expect(await site.loopd('import', 'crontab', ...args)).toMatchObject({
    code: 2,
    stdout: '',
    stderr: expect.stringMatching(message),
  });
});

test('what a line leaves in the background outlives a restart, and is not started twice', async () => {
  const site = new Site(undefined, {
    'server.sh': `echo started >> out; ${HOLD}; echo prints && echo survived >> out`,
  });
  site.write({ table: `HOME=${site.folder}\n@reboot nohup ./server.sh &\n` });
  const { stdout } = await site.loopd('import', 'crontab', 'table');
  site.configure(`stateDir: state\nshutdownTimeout: 10ms\n${stdout}`);
  onTestFinished(() => site.loopd('stop'));
  await site.loopd('start');
  await (await site.connect()).expectStates('server', ['succeeded']);
  expect((await site.loopd('restart')).code).toBe(0);
  await (await site.connect()).expectStates('server', ['succeeded', 'skipped']);
  site.write({ go: '' });
  await site.expectOut(['started', 'survived']);
});
