import { expect, onTestFinished, test } from 'vitest';
import { Site } from '../../support/site.js';

const config = (run) => `stateDir: state\njobs:\n  a:\n    run: ${run}\n`;
const PERL = config('[perl, -e, "{name}"]');
const NO_BREAK = config('echo\u00a0hi');

test('check prints warnings and succeeds', async () => {
  const site = new Site(PERL);
  const { code, stdout, stderr } = await site.loopd('check');
  expect(code).toBe(0);
  expect(stdout).toMatch('is valid, with 1 warning');
  expect(stderr).toMatch(/^warning: \S+loopd.yaml:4:5: jobs.a.run: \{name\} .*perl.*\n$/);
  expect(await site.json('check')).toMatchObject({
    valid: true,
    warnings: [{ line: 4, key: 'jobs.a.run', message: expect.stringContaining('$ARGV[0]') }],
  });
  site.configure(`${PERL}    timeout: 3\n`);
  expect(JSON.parse((await site.loopd('check', '--json')).stdout)).toMatchObject({
    problems: [{ line: 5 }],
    warnings: [{ line: 4 }],
  });
  site.configure(config('echo'));
  expect((await site.json('check')).warnings).toEqual([]);
});

test('a warning cannot steer the terminal', async () => {
  const site = new Site({ jobs: { a: { run: ['\x1b[2J/perl', '-e', '{name}', '\u202e'] } } });
  const { stderr } = await site.loopd('check');
  expect(stderr).toMatch('U+202E');
  expect(stderr).not.toMatch(/[^\n -~]/);
});

test('start and reload print the warnings, and the daemon logs them', async () => {
  const site = new Site(PERL);
  onTestFinished(() => site.loopd('stop'));
  const logged = () =>
    site
      .lines('state/loopd.log')
      .map((line) => JSON.parse(line))
      .filter(({ level, msg }) => level === 40 && msg.includes('loopd.yaml:4:5'))
      .map(({ msg }) => msg);
  const [first, second] = ['code that perl runs', 'no-break space'].map((text) =>
    expect.stringContaining(text),
  );
  expect(await site.loopd('start')).toMatchObject({ code: 0, stderr: first });
  await expect.poll(logged).toEqual([first]);
  site.configure(NO_BREAK);
  expect(await site.loopd('reload')).toMatchObject({ code: 0, stderr: second });
  await expect.poll(logged).toEqual([first, second]);
});

test('check prints the warnings of a config that it refuses too', async () => {
  const site = new Site(`${config('[perl, -e, "{name}"]')}    timeout: 3\n`);
  expect((await site.loopd('check')).stderr).toMatch(/^warning: .*perl.*\n.*3 has no unit/);
});
