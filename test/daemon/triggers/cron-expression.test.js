import fc from 'fast-check';
import { expect, test } from 'vitest';
import { cronWarnings } from '../../../build/daemon/triggers/cron-warnings.js';
import { checkCron } from '../../../build/engine/time/cron-expression.js';
import { cronSchedule } from '../../../build/engine/time/cron-schedule.js';
import { judgeJob } from '../../support/load-config.js';

const judgeCron = (cron) => judgeJob({ cron, run: 'true' });

test.each([
  ['0 18 ? * MON-FRI *', 'A ? is only for', '0 18 * * MON-FRI'],
  ['0 18 * * MON-FRI *', 'MON is a weekday', '0 18 * * MON-FRI'],
  ['0 10 * * ? *', 'year', '0 10 * * *'],
  ['0/15 * * * ? *', 'year', '0/15 * * * *'],
  ['0 8 1 JAN ? *', 'year', '0 8 1 JAN *'],
  ['0 18 ? * 2-6 *', 'year', '0 18 * * MON-FRI'],
  ['15 10 ? * 6L 2030-2035', '"at"', '15 10 * * FRIL'],
  ['0 9 ? * 2#1 *', 'year', '0 9 * * MON#1'],
  ['0 9 ? * 2/2 *', 'year', '0 9 * * MON-SAT/2'],
  ['cron(0 18 L * ? *)', 'year', '0 18 L * *'],
  ['0 12 * * * 2030', '"at"', '0 12 * * *'],
  ['0 15 10 ? * MON-FRI *', 'year', '0 15 10 * * MON-FRI'],
  ['0 15 10 * * ? 2030', '"at"', '0 15 10 * * *'],
  ['0 0 * * MAR', 'MAR is a month, and stands in the weekday field', '0 0 * MAR *'],
  ['0 0 * mon *', 'mon is a weekday', '0 0 * * mon'],
  ['0 0 SAT,SUN * *', 'day field', '0 0 * * SAT,SUN'],
  ['0 0 January * *', 'day field', '0 0 * January *'],
  ['0 FRI * * *', 'hour field', '0 * * * FRI'],
  ['0 0 1 MON JAN', 'month field', '0 0 1 JAN MON'],
  ['0 0 12 ? MON *', 'month field', '0 0 12 ? * MON'],
  ['? 5 * * *', 'minute field', '* 5 * * *'],
  ['0 0 1 ? *', 'month field', '0 0 1 * *'],
])('%s is refused, with the schedule that was meant', (cron, cause, meant) => {
  const { verdict, said } = judgeCron(cron);
  expect(verdict).toBe('refused');
  expect(said).toContain(cause);
  expect(said).toContain(`Did you mean "${meant}"?`);
  expect(judgeCron(meant).verdict).toBe('accepted');
});

test.each([
  ['CRON_TZ=Asia/Tokyo 0 6 * * *', 'cron: "0 6 * * *", and beside it "timezone: Asia/Tokyo"'],
  ['TZ=UTC @daily', '"timezone: UTC"'],
  ['H * * * *', 'cron: "0 * * * *", and beside it "jitter: 60m"'],
  ['H/15 * * * *', 'cron: "*/15 * * * *", and beside it "jitter: 15m"'],
  ['H H(2-5) * * THU', 'cron: "0 2 * * THU", and beside it "jitter: 4h"'],
  ['0~29 4 * * *', '"jitter: 30m"'],
  ['@every 1h30m', '"every: 1h30m"'],
  ['rate(5 minutes)', '"every: 5 minutes"'],
  ['@reboot', '"after: 0s" and "once: boot"'],
  ['@dayly', 'Did you mean "@daily"?'],
  ['0 0 * *', 'Expected 5 fields'],
  ['0 0 * 1,MON 2', 'MON is a weekday'],
  ['0 0 * * */MON', 'Expected a number after the /'],
  ['0 0 24 * * *', 'hour: 24'],
  ['0 0 24 * * ?', 'hour: 24'],
  ['0 0 32 * *', 'day: 32. Expected 1 to 31'],
  ['0 0 1 13 *', 'month: 13. Expected 1 to 12'],
  ['0 0 * * xyz', 'weekday: xyz'],
])('%s is refused, with the way out', (cron, words) => {
  expect(judgeCron(cron)).toMatchObject({
    verdict: 'refused',
    said: expect.stringContaining(words),
  });
});

test.each([
  ['0 0 12 ? * 2-6', '2-6 is TUE-SAT. Write "0 0 12 ? * MON-FRI" for what Quartz does'],
  ['0 12 ? * 6#3', '"0 12 ? * FRI#3"'],
  ['*/90 * * * * *', '"every: 90s"'],
  ['*/90 * * * *', 'only minute 0. For that interval, write "every: 90m"'],
  ['0 */36 * * *', '"every: 36h"'],
  ['0 0 */45 * *', '"every: 45d"'],
  ['0 0 1 */18 *', 'only month 1'],
  ['0 0 * * */14', 'only weekday 0'],
  ['5,10-20/30 * * * *', 'end of its range'],
  ['30/45 * * * *', 'only minute 30'],
  ['0 0 * * MON-FRI/5', 'only weekday MON'],
  ['0 0 * * monfri', 'read as MON'],
])('%s gets a warning', (cron, words) => {
  const { verdict, said } = judgeCron(['@daily', cron]);
  expect(verdict).toBe('warned');
  expect(said).toContain('jobs.a.cron[1]: ');
  expect(said).toContain(words);
});

test.each([
  '0 0 12 * * ?',
  '0 0 12 ? * MON#2',
  '0 0 ? * 0',
  '0 0 * * 1-5',
  '*/60 */24 * */12 */7',
  '*/45 * * * *',
  '0 0 * * fri-sun/2',
  '0 0 * April,Sept Tues,Thursdays',
  '0 0 0 1 JAN *',
  '@HOURLY',
])('%s is accepted', (cron) => {
  expect(judgeCron(cron)).toMatchObject({ verdict: 'accepted' });
});

test.each([
  ['L * *', '01-31', '02-28'],
  ['LW * *', '01-29', '02-26'],
  ['16W * *', '01-15', '02-16'],
  ['2W * *', '01-01', '02-02'],
  ['* * 1#1', '01-04', '02-01'],
  ['* * MON#2', '01-11', '02-08'],
  ['* * 5L', '01-29', '02-26'],
  ['* * FRIL', '01-29', '02-26'],
])('0 9 %s fires on %s and %s of 2027', (days, ...dates) => {
  expect(judgeCron(`0 9 ${days}`).verdict).toBe('accepted');
  const slotAfter = cronSchedule(`0 9 ${days}`, 'UTC');
  const first = slotAfter(Date.UTC(2027, 0, 1));
  expect([first, slotAfter(first)]).toEqual(dates.map((date) => Date.parse(`2027-${date}T09:00Z`)));
});

test('any mix of fields is taken or refused, and a schedule that is offered is valid', () => {
  const odd = fc.constantFrom(...'? L 6L 2#1 MAR MON-FRI H H/5 2030 */90 2-6 7 x'.split(' '));
  const fields = fc.array(fc.oneof(fc.constantFrom('*', '1'), odd), { minLength: 4, maxLength: 8 });
  let offers = 0;
  const property = fc.property(fields, (each) => {
    try {
      cronWarnings(checkCron(each.join(' ')));
    } catch (error) {
      expect(error.code).toBe('INVALID_ARGUMENT');
      const [, meant] = /Did you mean "(.*)"/.exec(error.message) ?? [];
      if (!meant) return;
      offers++;
      expect(checkCron(meant)).toBe(meant);
    }
  });
  fc.assert(property, { seed: 2026, numRuns: 3000 });
  expect(offers).toBeGreaterThan(20);
});
