import { readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { available } from '../support/platform.js';
import { run } from '../support/processes.js';
import { Fleet, hasRedis, startRedis } from '../support/redis.js';
import { CLI, HOLD, isAlive, running, Site } from '../support/site.js';

const next = { run: 'echo ran > out' };
const HANDLER = `import { EventHandler } from 'loopd';
export default class extends EventHandler {
  greet({ payload }) { console.log('hello', payload); return 'greeted'; }
}`;
const handler = { handler: { module: 'greeter.js', method: 'greet' } };

describe('loopd try', () => {
  test('runs one attempt as the daemon would, stores nothing, and names the follow-ups', async () => {
    const job = {
      cron: '@daily',
      timezone: 'Asia/Tokyo',
      enabled: false,
      key: '{payload.id}',
      cwd: 'in',
      envFile: 'job.env',
      secrets: 'TOKEN',
      exitCodes: { ok: 24 },
      retry: 3,
      run: 'echo $LOOPD_KEY $LOOPD_NAME $LOOPD_TIME $TOKEN $(ls); echo N=1 >> $LOOPD_EXPORT; printf oops >&2; exit $LOOPD_KEY',
      onSuccess: 'next',
      onFailure: { job: 'alert', when: 'first' },
    };
    const site = new Site(
      { jobs: { job, next, alert: next } },
      { 'in/a.csv': '', 'job.env': 'TOKEN=hunter22' },
    );
    const before = readdirSync(site.folder);
    const attempt = (id, ...more) =>
      site.loopd(
        'try',
        'job',
        `{"id": ${id}}`,
        '--path',
        'in/a.csv',
        '--time',
        '2030-01-01',
        ...more,
      );
    expect(await attempt(24)).toMatchObject({
      code: 0,
      stdout: '24 a.csv 2029-12-31T15:00:00.000Z *** a.csv\n',
      stderr: expect.stringMatching(
        /^oopsjob succeeded in .*\nIt exported N=1\nonSuccess would post next\n$/,
      ),
    });
    const failed = await attempt(7);
    expect(failed.code).toBe(7);
    expect(failed.stderr).toMatch(
      /3 attempts\nonFailure would then post alert, unless job was failing/,
    );
    const { stdout } = await attempt(7, '--json');
    expect(JSON.parse(stdout)).toMatchObject({
      state: 'failed',
      wouldPost: { onFailure: ['alert'] },
    });
    expect(readdirSync(site.folder)).toEqual(before);
  });

  test('with --dry-run shows the command, its folder and its variables, and no secret', async () => {
    const site = new Site(
      `envFile: top.env
jobs:
  job:
    run: [touch, "{payload} b"]
    envFile: job.env
    secrets: [PIN, OUTER]
    env: { MODE: fast, API_KEY: literal, LOGIN: "me:\${OUTER}", BY: "\${MY_TOKEN}", DB: "postgres://me:pw9@db/x" }
    onSuccess: next
  next: { request: "https://host.invalid/\${OUTER}" }`,
      { 'top.env': 'OUTER=outer9\nMY_TOKEN=token9', 'job.env': 'PIN=919\nSERVER=vault' },
    );
    const { code, stdout } = await site.loopd('try', 'job', "a'\x1b", '--dry-run');
    expect(code).toBe(0);
    expect(stdout).toContain(`command: touch 'a'\\''\\u001b b'\nfolder: ${site.folder}\n`);
    for (const line of [
      'MODE=fast',
      'SERVER=vault',
      'PIN=***',
      'API_KEY=***',
      'LOGIN=me:***',
      'BY=***',
      'DB=postgres://db/***',
      'LOOPD_JOB=job',
    ])
      expect(stdout).toContain(`  ${line}\n`);
    expect(stdout).toContain('onSuccess: next');
    expect((await site.loopd('try', 'next', '--dry-run')).stdout).toBe(
      'request: GET host.invalid\n',
    );
    expect(readdirSync(site.folder).join()).not.toContain(' b');
  });

  test('runs a handler or a later step, and says why it cannot run something', async () => {
    const jobs = {
      handler,
      step: { run: 'echo $LOOPD_VAR_FILE' },
      slow: { run: 'sleep 30', timeout: '50ms' },
      keyed: { ...next, key: '{payload.id}' },
    };
    const site = new Site({ jobs }, { 'greeter.js': HANDLER });
    for (const [args, code, printed] of [
      [['handler', 'you'], 0, /^hello you\nhandler succeeded in .*: greeted\n$/],
      [['step', '{"vars": {"FILE": "a"}}', '--event', 'success'], 0, /^a\n/],
      [['step', 'text', '--event', 'failure'], 2, /payload of a failure event is JSON/],
      [['slow'], 143, /timed out after 50ms/],
      [['keyed'], 1, /needs \{payload.id\}/],
      [['stepp'], 2, /Did you mean "step"/],
    ]) {
      const { stdout, stderr, ...ended } = await site.loopd('try', ...args);
      expect([ended.code, stdout + stderr]).toEqual([code, expect.stringMatching(printed)]);
    }
  });

  test('ends all that the command has started at Ctrl-C', async () => {
    const site = new Site({ jobs: { job: { run: 'sleep 30 & echo $!; wait' } } });
    const trial = site.launch(['try', 'job']);
    await trial.prints(/^\d+\n/);
    trial.child.kill('SIGINT');
    const { code, stdout, stderr } = await trial.ended;
    expect([code, stderr]).toEqual([143, expect.stringContaining('job cancelled')]);
    expect(isAlive(Number(stdout))).toBe(false);
  });

  test.runIf(available('script', 'script', '--version'))(
    'gives a terminal colours, and nothing else that steers it',
    async () => {
      const site = new Site({
        jobs: { job: { run: ['printf', '\\033[31mred\\033]0;title\\007\\033[2J'] } },
      });
      const command = `"${process.execPath}" "${CLI}" try job`;
      const env = { ...site.env, TERM: 'xterm' };
      const { stdout } = await run('script', ['-qec', command, '/dev/null'], {
        cwd: site.folder,
        env,
      });
      expect(stdout).toContain(
        '\x1b[31mred\\u001b]0;title\\u0007\\u001b[2J\x1b[0m\r\njob succeeded',
      );
    },
  );
});

describe('post --follow', () => {
  const job = {
    run: `printf "try $LOOPD_ATTEMPT, "; ${HOLD.replace('[ ! -e loopd.yaml ]', '[ ! -d "$PWD" ]')}; printf '%s\\r' $TOKEN; echo on $MACHINE >&2; exit 5`,
    env: { TOKEN: 'hunter22' },
    secrets: 'TOKEN',
    retry: { attempts: 2, backoff: '1ms' },
  };

  async function expectFollowed(post, shared, machine) {
    await post.prints('try 1, ');
    shared.write({ go: '' });
    const stderr = expect.stringMatching(`^\\w+\n(on${machine}\n){2}failed: exit code 5`);
    expect(await post.ended).toMatchObject({ code: 5, stdout: 'try 1, ***\rtry 2, ***\r', stderr });
  }

  test("prints each attempt's output as it comes, whatever the log takes, up to maxOutput", async () => {
    const jobs = { job, handler, loud: { run: 'seq 100000', maxOutput: '1KB' } };
    const site = new Site({ log: 'silent', jobs }, { 'greeter.js': HANDLER });
    const daemon = site.launch(['run']);
    await expect.poll(async () => (await site.loopd('status')).code).toBe(0);
    await expectFollowed(site.launch(['post', 'job', '--wait', '--follow']), site, '');
    expect((await site.loopd('post', 'handler', 'you', '-f')).stdout).toBe('hello you\n');
    const loud = await site.loopd('post', 'loud', '-f');
    expect(loud.stdout).toMatch(/^1\n2\n.*\n100000\n$/s);
    expect(loud.stderr).toMatch(/\[cut: \d+ bytes\]/);
    daemon.child.kill('SIGTERM');
    await daemon.ended;
  });

  test('follows a run that has joined a batch, and ends if the daemon dies', async () => {
    const site = await running({ job: { ...job, onBusy: 'coalesce' } });
    await site.client.pause('job');
    await site.client.post('job');
    const post = site.launch(['post', 'job', '-f']);
    await post.prints(/^\w+\n/);
    await site.client.resume('job');
    await post.prints('try 1, ');
    await site.end('SIGKILL');
    expect((await post.ended).code).toBe(3);
  });

  test.runIf(hasRedis)('follows a run on another machine', async () => {
    const { url } = await startRedis();
    const fleet = new Fleet(
      { job, busy: { signal: 'SIGUSR2', once: true, run: 'sleep 60' } },
      { maxRunning: 1 },
    );
    const [a] = await fleet.start(url, url);
    await a.client.post('busy');
    await a.expectJob('busy', { running: 1 });
    await expectFollowed(a.launch(['post', 'job', '-f']), fleet.shared, ' 1');
  });
});
