import { chmodSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { importCrontab } from '../../../build/daemon/import/crontab.js';
import { run } from '../../support/processes.js';
import { Site } from '../../support/site.js';

const jobsOf = (...lines) => parse(importCrontab(lines.join('\n')).toYaml()).jobs;

function siteWithSendmail(config) {
  const site = new Site(config, {
    'bin/sendmail': '#!/bin/sh\n{ echo "$@"; cat; } > mail; mv mail out\n',
  });
  chmodSync(site.at('bin/sendmail'), 0o755);
  return [site, { PATH: `${site.at('bin')}:${process.env.PATH}` }];
}

test('each setting holds for the lines below it', () => {
  const jobs = jobsOf(
    ...['@daily a', 'MAILTO=ops@example.org', 'RANDOM_DELAY=30', '@daily b', '@reboot c'],
    ...['MAILTO=unused', 'MAILTO=ops', 'RANDOM_DELAY=soon', '@daily d'],
    ...['MAILTO=""', 'RANDOM_DELAY=0', '@daily e'],
  );
  expect(Object.entries(jobs).map(([name, job]) => [name, job.onFailure, job.jitter])).toEqual([
    ['a', undefined, undefined],
    ['mail-ops', undefined, undefined],
    ['b', 'mail-ops', '30m'],
    ['c', 'mail-ops', undefined],
    ['mail-ops-2', undefined, undefined],
    ['d', 'mail-ops-2', undefined],
    ['e', undefined, undefined],
  ]);
});

test('a failure is mailed, and the note says how that differs from cron', async () => {
  const imported = importCrontab(
    'MAILTO=a@example.org,b\nMAILFROM=cron@example.org\n@yearly false',
  );
  expect(imported.notes[0].message).toMatch(/cron mails whatever.*only when one fails/);
  const [site, env] = siteWithSendmail(`stateDir: state\n${imported.toYaml()}`);
  await site.start({ env });
  await site.runOnce('false');
  await expect
    .poll(() => site.lines().slice(0, 3))
    .toEqual(['-i -t -f cron@example.org', 'From: cron@example.org', 'To: a@example.org,b']);
});

test("a run's text can add no header, and is no code", async () => {
  const { run: script, env: own } = jobsOf('MAILTO=ops', '@daily a')['mail-ops'];
  const [site, env] = siteWithSendmail();
  const told = { LOOPD_SUMMARY: 'a\nBcc: b %s', LOOPD_OUTPUT: '$(exit 1) \\n\n.' };
  await run('sh', ['-c', script], { cwd: site.folder, env: { ...env, ...own, ...told } });
  const lines = site.lines();
  expect(lines.slice(1, 3)).toEqual(['To: ops', 'Subject: a Bcc: b %s']);
  expect(lines.slice(-2)).toEqual(['$(exit 1) \\n', '.']);
});
