import { chmodSync, existsSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { hasAddon } from '../../support/platform.js';
import { tempFolder } from '../../support/scoped.js';
import { HOLD, isAlive, note, running, Site } from '../../support/site.js';

describe('run', () => {
  test('a command gets its variables, folder, input and shell', async () => {
    const run =
      'echo "$LOOPD_JOB $LOOPD_RUN_ID $LOOPD_ATTEMPT $LOOPD_EVENT $LOOPD_PAYLOAD $MODE $OWN ${PWD##*/} ${BASH_VERSION:+bash} $(cat) [$NOTIFY_SOCKET]"';
    const job = {
      run,
      cwd: 'sub',
      env: { MODE: '${OWN}-1' },
      stdin: 'in:{payload}',
      shell: 'bash',
    };
    const bare = { run: ['env'], inheritEnv: false };
    const site = await running(
      { job, bare },
      { files: { 'sub/x': '' }, env: { OWN: 'own', NOTIFY_SOCKET: '/nowhere' } },
    );
    const { id, output } = await site.runOnce('job', '{path}');
    expect(output).toBe(`job ${id} 1 post {path} own-1 own sub bash in:{path} []\n`);
    expect((await site.runOnce('bare')).output).toMatch(
      /^PATH=\/usr\/bin:\/bin\nSHELL=\/bin\/sh\nHOME=.*\nLOGNAME=.*\nUSER=.*\n(LOOPD_.*\n)+$/,
    );
  });

  test('a null unsets a variable, whoever would have set it', async () => {
    const job = {
      run: 'echo ${OWN-unset} ${USER-unset} $TEXT',
      env: { OWN: null, USER: null, TEXT: 'null' },
    };
    const site = await running(
      { job, bare: { ...job, inheritEnv: false } },
      { env: { OWN: 'own', USER: 'me' } },
    );
    for (const name of ['job', 'bare'])
      expect((await site.runOnce(name)).output).toBe('unset unset null\n');
  });

  test('of a list of folders, each run takes the first that exists', async () => {
    const site = await running({
      job: { run: 'pwd', cwd: ['later', 'loopd.yaml', '/'] },
      lost: { run: 'pwd', cwd: ['/absent', '/missing'] },
    });
    expect((await site.runOnce('job')).output).toBe('/\n');
    site.write({ 'later/x': '' });
    expect((await site.runOnce('job')).output).toBe(`${site.at('later')}\n`);
    expect((await site.runOnce('lost')).reason).toMatch(/\/absent or \/missing does not exist/);
  });

  test('a large payload comes through a file that is then removed, and a larger one is refused', async () => {
    const TMPDIR = tempFolder();
    const site = await running(
      { job: { run: 'wc -c < "$LOOPD_PAYLOAD_FILE"; echo "[$LOOPD_PAYLOAD]"' } },
      { env: { TMPDIR } },
    );
    expect((await site.runOnce('job', 'x'.repeat(2 ** 20))).output).toBe('1048576\n[]\n');
    expect((await site.runOnce('job', 'a\0b')).output).toBe('3\n[]\n');
    expect(readdirSync(TMPDIR)).toEqual([]);
    const tooLarge = await site.launch(['post', 'job', '-'], { input: 'x'.repeat(2 ** 20 + 1) })
      .ended;
    expect(tooLarge).toMatchObject({ code: 1, stderr: expect.stringMatching(/limit of 1 MiB/) });
  });

  test('a command gets its files when TMPDIR cannot be written to', async () => {
    const run =
      'cat - "$LOOPD_PAYLOAD_FILE" "$LOOPD_PATHS_FILE"; dirname "$LOOPD_EVENTS_FILE" > out';
    const site = await running(
      { job: { run, stdin: 'input ', onBusy: 'coalesce' } },
      { env: { TMPDIR: '/dev/null/unusable' } },
    );
    expect(await site.runOnce('job', 'a\0b')).toMatchObject({
      state: 'succeeded',
      output: 'input a\0b',
    });
    expect(site.lines().map(existsSync)).toEqual([false]);
  });

  test('a command that cannot start, or is killed, says why', async () => {
    const site = await running({
      missing: { run: ['./nope'] },
      plain: { run: ['./loopd.yaml'] },
      lost: { run: 'true', cwd: 'nowhere' },
      huge: { run: ['echo', '{payload}'] },
      killed: { run: 'kill -9 $$' },
    });
    const runs = await Promise.all(
      ['missing', 'plain', 'lost', 'huge', 'killed'].map((job) =>
        site.runOnce(job, 'x'.repeat(200_000)),
      ),
    );
    expect(runs.map(({ reason, exitCode }) => `${exitCode} ${reason}`)).toEqual([
      expect.stringMatching(/^127 cannot start .\/nope: .* not found/),
      expect.stringMatching(/^126 .*Is it executable/),
      expect.stringMatching(/the folder .*nowhere does not exist/),
      expect.stringMatching(/arguments are too long/),
      '137 killed by SIGKILL',
    ]);
  });

  test("a program is looked for as a shell would, on the job's own PATH", async () => {
    const files = {
      'first/tool': '#!/bin/sh\necho first',
      'second/tool': '#!/bin/sh\necho second "$@"',
      'second/bare': 'echo no interpreter',
    };
    const site = new Site(
      {
        jobs: {
          direct: { run: ['tool', '', 'é b'], env: { PATH: 'absent:second:first' } },
          shadowed: { run: ['tool'], env: { PATH: 'first:second' } },
          here: { run: ['tool'], cwd: 'second', env: { PATH: '/absent:' } },
          bare: { run: ['bare'], env: { PATH: 'second' } },
          nul: { run: ['echo', '{payload}'] },
        },
      },
      files,
    );
    for (const name of ['second/tool', 'second/bare']) chmodSync(site.at(name), 0o755);
    await site.start();
    const outputs = [];
    for (const job of ['direct', 'shadowed', 'here', 'bare'])
      outputs.push((await site.runOnce(job)).output);
    expect(outputs).toEqual(['second  é b\n', 'second\n', 'second\n', 'no interpreter\n']);
    expect((await site.runOnce('nul', 'a\0b')).reason).toMatch(/holds a NUL/);
  });

  test('a command leads a session, has no signal held back, and is reaped', async () => {
    const site = await running({ job: { run: ['cat', '/proc/self/status', '-'] } });
    const { output } = await site.runOnce('job');
    const field = (name) => new RegExp(`^${name}:\\s*(\\S+)`, 'm').exec(output)[1];
    expect([field('NSsid'), field('NSpgid')]).toEqual([field('Pid'), field('Pid')]);
    expect([field('SigBlk'), field('SigIgn')]).toEqual(Array(2).fill('0'.repeat(16)));
    expect(existsSync(`/proc/${field('Pid')}`)).toBe(false);
  });

  test("a command gets none of the daemon's open files, whoever it runs as", async () => {
    const own = { run: 'ls -l /proc/$$/fd/', cwd: '/' };
    const jobs = { own, ...(process.getuid() === 0 && { other: { ...own, user: 'nobody' } }) };
    const site = await running(jobs);
    for (const job of Object.keys(jobs)) {
      const { output } = await site.runOnce(job);
      expect(output).toMatch(/ 0 -> \/dev\/null/);
      expect(output).not.toContain(site.at('state'));
    }
  });

  test.runIf(hasAddon)('a signal with no name is still a failure', async () => {
    const user = process.getuid() === 0 ? 'nobody' : undefined;
    const site = await running({
      job: { run: 'kill -40 $$' },
      other: { run: 'kill -40 $$', user },
    });
    expect((await site.runOnce('other')).exitCode).toBe(168);
    expect(await site.runOnce('job')).toMatchObject({
      state: 'failed',
      reason: 'killed by signal 40',
      exitCode: 168,
    });
  });

  test.runIf(hasAddon)('a script can write to /dev/stderr', async () => {
    const site = await running({ job: { run: 'echo hello > /dev/stderr' } });
    expect(await site.runOnce('job')).toMatchObject({ state: 'succeeded', output: 'hello\n' });
  });

  test.runIf(process.getuid() === 0)('root runs a command as another user', async () => {
    const site = new Site({
      jobs: {
        job: { run: 'id -un; id -G; echo $USER; cat', user: 'nobody', stdin: 'input', cwd: '/' },
      },
    });
    expect((await (await site.start()).runOnce('job')).output).toBe('nobody\n65534\nnobody\ninput');
  });

  test('a job that prints gigabytes leaves memory flat, and its output is cut and marked', async () => {
    const site = await running({
      job: { run: 'yes | head -c 2G; echo the end', maxOutput: '10KB' },
    });
    const peak = () =>
      Number(
        /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${site.daemon.child.pid}/status`, 'utf8'))[1],
      ) * 1024;
    const before = peak();
    expect((await site.runOnce('job')).output).toMatch(
      /^\[cut: 2147\d{6} earlier bytes\]\n[y\n]{2000,2048}the end\n$/,
    );
    expect(peak() - before).toBeLessThan(100e6);
    expect(statSync(site.at('state/loopd.log')).size).toBeLessThan(20_000);
    expect(site.daemon.stdout).toMatch(/output cut/);
  });

  test("a killTimeout longer than Node's timers can count is still waited for", async () => {
    const run = `trap 'sleep 0.1; echo tidied; exit' TERM; echo ready > out; ${HOLD}`;
    const site = await running({ job: { run, killTimeout: '30d' } });
    const { id } = await site.client.post('job');
    await expect.poll(() => site.lines()).toEqual(['ready']);
    expect((await site.client.cancel(id)).output).toMatch(/tidied/);
    expect(site.daemon.stderr).toBe('');
  });

  test('when the shell exits before its children, the run, a timeout, a restart and a stop wait for them', async () => {
    const run = `(trap '' TERM; ${HOLD}) & echo $! >> out`;
    const job = { run, killTimeout: '50ms' };
    const jobs = {
      plain: job,
      timed: { ...job, timeout: '500ms' },
      restarted: { ...job, onBusy: 'restart' },
    };
    const site = await running(jobs, { settings: { shutdownTimeout: '50ms' } });
    expect(await site.runOnce('timed')).toMatchObject({
      state: 'failed',
      reason: 'timed out after 500ms',
    });
    expect(site.lines().map(isAlive)).toEqual([false]);
    for (const [i, name] of ['restarted', 'restarted', 'plain'].entries()) {
      await site.client.post(name);
      await expect.poll(() => site.lines().length).toBe(i + 2);
    }
    expect(site.lines().map(isAlive)).toEqual([false, false, true, true]);
    await site.expectStates('plain', ['running']);
    expect((await site.loopd('stop')).code).toBe(0);
    expect(site.lines().filter(isAlive)).toEqual([]);
  });
});

describe('handler', () => {
  const COUNTER = `import { threadId } from 'node:worker_threads';
    import { EventHandler } from 'loopd';
    export class Counter extends EventHandler {
      count = 0;
      handle({ payload, job, attempt }) {
        console.log('handling', payload);
        if (payload === 'throw') throw new Error('refused');
        if (payload === 'exit') process.exit(3);
        if (payload === 'spin') for (;;);
        return { count: ++this.count, job, attempt, onWorker: threadId > 0 };
      }
    }`;
  const handler = { module: './counter.js', export: 'Counter', method: 'handle' };

  test('keeps its state, and its failures touch no other job', async () => {
    const site = await running(
      { a: { handler, timeout: '2s', killTimeout: '50ms' }, b: { handler } },
      { files: { 'counter.js': COUNTER } },
    );
    const outcome = async (job, payload) => {
      const { result, reason } = await site.runOnce(job, payload);
      return reason ?? JSON.parse(result).count;
    };
    expect(JSON.parse((await site.runOnce('b')).result)).toEqual({
      count: 1,
      job: 'b',
      attempt: 1,
      onWorker: true,
    });
    const outcomes = [];
    for (const payload of ['1', 'throw', '2', 'exit', '1', 'spin', '1'])
      outcomes.push(await outcome('a', payload));
    expect(outcomes).toEqual([
      1,
      'refused',
      2,
      expect.stringMatching(/exited with code 3/),
      1,
      'timed out after 2s',
      1,
    ]);
    expect(await outcome('b')).toBe(2);
    expect(site.daemon.stdout).toMatch(
      /"job":"a","run":"\w+","stream":"stdout","msg":"handling throw"/,
    );
  });

  test('needs no copy of loopd beside it', async () => {
    const site = new Site({ jobs: { a: { handler } } }, { 'counter.js': COUNTER });
    rmSync(site.at('node_modules'), { recursive: true });
    expect((await (await site.start({ env: { NODE_PATH: '' } })).runOnce('a')).state).toBe(
      'succeeded',
    );
  });

  test.each([
    [{ module: './gone.js' }, /handler.module: There is no file .*gone.js/],
    [{ export: 'Other' }, /jobs.a.handler: .*no exported class "Other"/],
    [
      { method: 'handel' },
      /jobs.a.handler: Counter has no method "handel". Its methods are: handle/,
    ],
  ])('with %j the start fails and says where', async (change, message) => {
    const site = new Site(
      {
        jobs: {
          first: { after: '0s', run: note('ran') },
          a: { handler: { ...handler, ...change } },
        },
      },
      { 'counter.js': COUNTER },
    );
    const { code, stderr } = await site.loopd('start');
    expect([code, stderr, existsSync(site.at('out'))]).toEqual([
      2,
      expect.stringMatching(message),
      false,
    ]);
    expect(stderr).toMatch(/loopd.yaml:\d+:\d+/);
  });
});
