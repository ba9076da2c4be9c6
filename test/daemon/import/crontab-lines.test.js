import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { importCrontab } from '../../../build/daemon/import/crontab.js';

function outcomeOf(table, options) {
  const imported = importCrontab(table, options);
  const [[name, job] = []] = Object.entries(parse(imported.toYaml()).jobs);
  const messages = (remarks) => remarks.map(({ message }) => message).join('\n');
  return { name, job, refusal: messages(imported.refusals), note: messages(imported.notes) };
}

test.each([
  ['17 * * * * root cd / && run-parts /etc/cron.hourly', /"root" is a user.*--system/],
  ['@daily nobody /usr/bin/report', /"nobody" is a user/],
  ['@daily root [ -x /a ] && /a', /"root" is a user/],
  ['0 5 9 * * * /usr/bin/report', /sixth time field/],
  ['0 30 9 * * 1-5 report', /sixth time field/],
  ['0 0 12 * * MON-FRI report', /sixth time field/],
  ['0 0 12 1 * ? report', /sixth time field/],
  ['0 12 * * * 2030 report', /sixth time field/],
  ['* * * * * */2 report', /sixth time field/],
  ['0 18 ? * MON-FRI * report', /a year.*"0 18 \* \* MON-FRI"/],
  ['0 0 * * MAR report', /MAR is a month.*"0 0 \* MAR \*"/],
  ['H/15 * * * * report', /"jitter: 15m"/],
  ['@every 5s report', /"every: /],
  ['@daily 5 report', /@daily takes none/],
  ['@daily -x report', /neither a program/],
  ['@daily -n', /empty/],
  ['30~10 * * * * report', /not a field/],
  ['0~60 * * * * report', /not a field/],
  ['0~30/0 * * * * report', /not a field/],
  ['0 0 * * mon~xyz report', /not a field/],
  ['PATH="/bin" # ours', /must end at the next one/],
])('%s is refused', (line, message) => {
  expect(outcomeOf(line)).toEqual({ refusal: expect.stringMatching(message), note: '' });
});

test.each([
  ['0 5 9 * * * root report', /sixth time field/],
  ['@daily /usr/bin/report --all', /leave out --system/],
])('%s is refused in a system table', (line, message) => {
  expect(outcomeOf(line, { system: true }).refusal).toMatch(message);
});

test.each([
  ['@daily deploy-user /usr/bin/report', /add --system/, { run: 'deploy-user /usr/bin/report' }],
  ['RANDOM_DELAY=30\n@daily report', /change their order/, { jitter: '30m' }],
  ['*/90 * * * * report', /"every: 90m"/, { cron: '*/90 * * * *' }],
  ['@daily -n report -q', /-n .* left out/, { run: 'report -q' }],
  ['@daily -q -n report', /-q .*\n-n /, { run: 'report' }],
  ['@daily -s report', /-s /, { run: 'report', concurrency: 1, onBusy: 'skip' }],
  ['-5 4 * * * report', /leading -/, { cron: '5 4 * * *' }],
  ['7~7 4 * jun~jun sat~ report', /"7~7" .* became 7/, { cron: '7 4 * 6 6' }],
  ['A="b "\n@daily report', /drops the blanks/, { env: { A: 'b' } }],
  ['LOGNAME=me\n@daily report', /LOGNAME/, { env: expect.not.objectContaining({ LOGNAME: 'me' }) }],
])('%j is taken, with a note', (table, message, job) => {
  expect(outcomeOf(table)).toMatchObject({
    refusal: '',
    note: expect.stringMatching(message),
    job,
  });
});

test('an unknown user in a system table gets a note', () => {
  expect(outcomeOf('@daily php /srv/cron.php', { system: true })).toMatchObject({
    note: expect.stringMatching(/no user "php"/),
    job: { user: 'php' },
  });
});

test.each([
  'cd /srv && make',
  'ls /srv',
  'sync',
  'mail -s hello root',
  '7z -y a',
  '~/bin/report now',
  'monitor',
  'A=1 report now',
])('%s is a plain command', (run) => {
  expect(outcomeOf(`0 0 * * * ${run}`)).toMatchObject({ refusal: '', note: '', job: { run } });
});

test.each([
  ['10~13 * * * *', 0, ['10', '11', '12', '13']],
  ['~2 * * * *', 0, ['0', '1', '2']],
  ['0 21~ * * *', 1, ['21', '22', '23']],
  ['0 0 26~ * *', 2, ['26', '27', '28']],
  ['0~59/3 * * * *', 0, ['0-59/3', '1-59/3', '2-59/3']],
  ['5,1~2 * * * *', 0, ['5,1', '5,2']],
])('lines with %s are spread over the range, the same way each time', (schedule, field, values) => {
  const table = Array.from({ length: 40 }, (_, i) => `${schedule} job${i}`).join('\n');
  const yaml = importCrontab(table).toYaml();
  const picked = Object.values(parse(yaml).jobs).map(({ cron }) => cron.split(' ')[field]);
  expect([...new Set(picked)].sort()).toEqual(values);
  expect(importCrontab(table).toYaml()).toBe(yaml);
});

test.each([
  ['test -x /usr/sbin/anacron || { cd / && run-parts --report /etc/cron.daily; }', 'cron-daily'],
  ['test -e /run/x || MODE=1 /sbin/scrub_all -A', 'scrub_all'],
  ['if [ -x /opt/tidy ] && [ -d /a ]; then /opt/tidy; fi', 'tidy'],
  ['command -v stats > /dev/null && stats 1 1', 'stats'],
  ['sleep $((RANDOM \\% 60)); . ~/.profile; backup.sh 2>&1 | logger', 'backup'],
  ["perl -e 'sleep 5' && renew -q", 'renew'],
  ['nice -n 19 ionice -c 3 timeout -k 5 1h /usr/bin/rsync -a a b', 'rsync'],
  ['/usr/bin/flock -n /run/lock/a env A=1 sudo -u app php /srv/queue.php', 'queue'],
  ["flock /run/lock/a -c 'cd /a; prune'", 'prune'],
  ["su - app -c 'rotate now'", 'rotate'],
  ["bash -lc 'cd /srv && publish'", 'publish'],
  ['/bin/sh /opt/nightly.sh -c all', 'nightly'],
  ['python3 -m mirror', 'mirror'],
  ['> /var/log/a; "/opt/my tools/sweep"', 'sweep'],
  ['nohup server &', 'server'],
  ['test -e /a', 'test'],
  ['&&', 'job'],
])('%s is named %s', (command, name) => {
  expect(outcomeOf(`@daily ${command}`).name).toBe(name);
});

test("a % in date's format is taken as cron takes it, with a note", () => {
  const note = (command) => outcomeOf(`@daily ${command}\n`).note;
  expect(note('tar czf b-$(date +%F).tgz .')).toMatch(/the % ends the command/);
  expect(note('tar czf b-$(date +\\%F).tgz .')).not.toMatch(/the % ends the command/);
});
