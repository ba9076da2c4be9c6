// Real processes on one folder.
import { describe, expect, test } from 'vitest';
import { Diary } from '../../fixtures/durable.js';
import { Desk } from '../../support/durable.js';
import { project, run } from '../../support/processes.js';
import { CLI } from '../../support/site.js';

const numbers = (count) => Array.from({ length: count }, (_, i) => i);

describe('a second open', () => {
  test.each([
    ['is killed', 'SIGKILL'],
    ['closes', 'SIGTERM'],
  ])('posts through the first, and takes over when that %s', async (_, signal) => {
    const desk = new Desk();
    const first = desk.launch(`process.once('SIGTERM', () => looper.close());`);
    await first.prints('open');
    const looper = await desk.open();
    const ann = looper.get(Diary, 'ann');
    expect((await ann.call('facts')).threadId).toBeGreaterThan(0);
    await ann.postDelayedEvent(3_600_000, 'other');
    expect([await ann.hasEvents('other'), await ann.hasEvents('note')]).toEqual([true, false]);

    // Posts and calls are on their way at every stage when the first ends.
    const answers = [];
    for (const i of numbers(600)) {
      answers.push(i % 3 === 0 ? ann.call('note', i) : ann.postEvent('note', i).then(() => i + 1));
      if (i % 50 === 49) await answers[i - 45];
      if (i === 320) first.child.kill(signal);
    }
    expect(await Promise.all(answers)).toEqual(numbers(600).map((i) => i + 1));
    expect(await ann.call('read')).toEqual(numbers(600));
    expect((await (await desk.client()).status()).pid).toBe(process.pid);
    expect(await first.ended).toMatchObject({ stderr: '', code: signal === 'SIGTERM' ? 0 : null });
  });

  test("in Node's cluster mode outlives the worker that had the folder", async () => {
    const folder = project({
      'main.js': `
        import cluster from 'node:cluster';
        import { once } from 'node:events';
        import { DurableHandler, DurableLooper } from 'loopd/durable';
        class Counter extends DurableHandler {
          state = 0;
          next() { return [++this.state, process.pid]; }
        }
        if (cluster.isPrimary) {
          const workers = [cluster.fork(), cluster.fork(), cluster.fork()];
          await Promise.all(workers.map((worker) => once(worker, 'message')));
          while (workers.length > 0) {
            workers.at(-1).send('next');
            const [[count, pid]] = await once(workers.at(-1), 'message');
            const [owner] = workers.splice(workers.findIndex(({ process }) => process.pid === pid), 1);
            console.log(count);
            owner.process.kill('SIGKILL');
            await once(owner, 'exit');
          }
        } else {
          const looper = await DurableLooper.open({ stateDir: 'state', handlers: { Counter }, threads: 0 });
          process.on('message', async () => process.send(await looper.get(Counter, 'a').call('next')));
          process.send('open');
        }`,
    });
    expect(await run(process.execPath, ['main.js'], { cwd: folder })).toMatchObject({
      stdout: '1\n2\n3\n',
      stderr: '',
      code: 0,
    });
  });

  test('of several that start at once, one has the folder at a time, and each ends', async () => {
    const desk = new Desk();
    const code = `
      for (let i = 0; i < 50; i++) await looper.get(Diary, 'ann').call('note', process.pid + ' ' + i);
      await looper.close();`;
    const programs = numbers(4).map(() => desk.launch(code, 0));
    for (const { ended } of programs) expect(await ended).toMatchObject({ code: 0, stderr: '' });
    const notes = await (await desk.open()).get(Diary, 'ann').call('read');
    for (const { child } of programs)
      expect(notes.filter((note) => note.startsWith(`${child.pid} `))).toEqual(
        numbers(50).map((i) => `${child.pid} ${i}`),
      );
  });
});

test('an event that kills the process three times fails, and its neighbours do not', async () => {
  const desk = new Desk();
  const slow = `looper.get(Diary, 'bob').postEvent('waitFor', ${JSON.stringify(desk.gate)});`;
  const posts = `${slow}
    const ann = looper.get(Patient, 'ann');
    for (const [method, text] of [['note', 'a'], ['killProcess'], ['note', 'b']]) ann.postEvent(method, text);`;
  const finish = `
    console.log(JSON.stringify([await looper.get(Patient, 'ann').call('read'), await looper.get(Diary, 'bob').call('read')]));
    await looper.close();`;
  for (const code of [posts, '']) expect((await desk.launch(code).ended).signal).toBe('SIGKILL');
  desk.openGate();
  expect((await desk.launch('').ended).signal).toBe('SIGKILL');
  const { stdout } = await desk.launch(finish).ended;
  expect(JSON.parse(stdout.split('\n')[1])).toEqual([
    ['a', expect.stringMatching(/^killProcess.*3 times in a row/), 'b'],
    ['waited'],
  ]);
  expect(desk.trace.filter((line) => line === 'kill')).toHaveLength(3);
});

test('the commands work on the folder, with its program and without', async () => {
  const desk = new Desk();
  const loopd = (...args) =>
    run(process.execPath, [CLI, ...args, '--state-dir', desk.stateDir], { cwd: desk.folder });
  const program = desk.launch(`
    const ann = looper.get(Patient, 'ann');
    await ann.postEvent('keep', new Map([['\\x1b[31m', 5n]]));
    await ann.postEvent('refuse');
    await ann.postDelayedEvent(3_600_000, 'note', 'later');
    await looper.idle();
    console.log('idle');`);
  await program.prints('idle');
  expect((await loopd('status')).stdout).toMatch(/Patient +durable +0 \(\+1 later\)/);
  const inspected = (await loopd('inspect', 'Patient', 'ann')).stdout;
  expect(inspected).toMatch(/kept: Map\(1\) \{ '\\x1B\[31m' => 5n \}.*delayed.*note\('later'\)/s);
  const { state, runs } = JSON.parse((await loopd('inspect', 'Patient', 'ann', '--json')).stdout);
  expect([state.kept, runs[0].args]).toEqual([[['\x1b[31m', '5']], ['later']]);

  expect((await loopd('pause', 'Patient')).code).toBe(0);
  const [failed] = JSON.parse((await loopd('history', '--state', 'failed', '--json')).stdout);
  expect((await loopd('retry', failed.id)).stdout).toMatch('is queued');
  expect((await loopd('cancel', runs[0].id)).stdout).toMatch('is cancelled');
  expect((await loopd('stop')).stderr).toMatch(
    `belongs to a program, process ${program.child.pid}`,
  );
  expect((await loopd('post', 'Patient')).stderr).toMatch('Patient is a durable handler');

  program.child.kill('SIGKILL');
  await program.ended;
  expect((await loopd('inspect', 'Patient', 'ann')).stdout).toMatch(
    /kept: Map.*queued.*refuse\(\)/s,
  );
  expect((await loopd('history')).stdout).toMatch(/cancelled.*post note for ann/);
  expect(await loopd('inspect', 'Patent', 'ann')).toMatchObject({
    code: 2,
    stderr: expect.stringMatching('"Patient"'),
  });
  expect((await loopd('status')).code).toBe(3);
});
