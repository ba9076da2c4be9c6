import { constants } from 'node:os';
import { blockSignals, sendSignal, setSignalHandler, signalName, waitForSignal } from 'loopd/posix';
import { expect, test } from 'vitest';
import { hasAddon } from '../support/platform.js';
import { launchScript, project, run, runScript } from '../support/processes.js';

const IMPORTS = `import * as posix from 'loopd/posix'; import { Probe } from './test/fixtures/probe.js';`;

/** A process that runs each line that it is sent, and prints the value. */
async function subject(setUp) {
  const running = launchScript(`${IMPORTS}
    import { createInterface } from 'node:readline';
    ${setUp}
    console.log('ready');
    for await (const line of createInterface(process.stdin)) console.log('=', await eval(line), '.');`);
  await running.prints('ready');
  const answers = () => [...running.stdout.matchAll(/^= (.*) \.$/gm)].map(([, value]) => value);
  return Object.assign(running, {
    send: (signal) => sendSignal(running.child.pid, signal),
    tell: (code) => running.child.stdin.write(`${code}\n`),
    async ask(code) {
      const { length } = answers();
      running.tell(code);
      await expect.poll(() => answers().length).toBe(length + 1);
      return answers().at(-1);
    },
  });
}

test('a handler is called, replaced, and reset to the default action', async () => {
  const other = await subject(
    `posix.setSignalHandler('TERM', (name) => console.log('first', name));`,
  );
  other.send(constants.signals.SIGTERM);
  await other.prints('first SIGTERM');
  await other.ask(`void posix.setSignalHandler(15, [new Probe(), 'log'])`);
  other.send('SIGTERM');
  await other.prints(/\nSIGTERM\n/);
  await other.ask(`posix.resetSignalHandler('SIGTERM')`);
  other.send('SIGTERM');
  expect(await other.ended).toMatchObject({
    signal: 'SIGTERM',
    stdout: expect.not.stringMatching(/first.*first/s),
  });
});

test('a blocked signal is pending, and is delivered once on unblocking', async () => {
  const other = await subject(`let count = 0, heard = 0;
    process.on('SIGUSR2', () => heard++);
    posix.setSignalHandler('SIGUSR2', () => count++);
    posix.blockSignals(['SIGUSR2']);`);
  expect(await other.ask(`[posix.isSignalBlocked('USR2'), posix.isSignalPending('USR2')]`)).toBe(
    '[ true, false ]',
  );
  for (const heard of ['1', '2']) {
    other.send('SIGUSR2');
    await expect.poll(() => other.ask('heard')).toBe(heard);
  }
  expect(await other.ask(`[count, posix.isSignalPending('USR2')]`)).toBe('[ 0, true ]');
  expect(
    await other.ask(`posix.unblockSignals('USR2'), [count, posix.isSignalPending('USR2')]`),
  ).toBe('[ 1, false ]');
  expect(
    await other.ask(`posix.resetSignalHandler('USR2'), process.listenerCount('SIGUSR2')`),
  ).toBe('1');
});

test('the default action waits for unblocking too, unless the signal is ignored meanwhile', async () => {
  const other = await subject(`posix.blockSignals('SIGHUP', 'SIGINT');`);
  other.send('SIGHUP');
  other.send('SIGINT');
  await expect.poll(() => other.ask(`['HUP', 'INT'].every(posix.isSignalPending)`)).toBe('true');
  other.tell(`posix.ignoreSignal('SIGHUP'), posix.unblockSignals(['SIGHUP', 'SIGINT'])`);
  expect((await other.ended).signal).toBe('SIGINT');
});

test('waitForSignal keeps the process alive, takes the signal, and can time out', async () => {
  const other = launchScript(`${IMPORTS}
    posix.setSignalHandler('SIGHUP', () => console.log('handled'));
    console.log(await posix.waitForSignal('SIGHUP', 1));
    posix.blockSignals('SIGUSR2');
    posix.raiseSignal('SIGUSR2');
    console.log(await posix.waitForSignal(['SIGUSR2'], 0), posix.isSignalPending('SIGUSR2'));
    const waiting = posix.waitForSignal(['SIGINT', 'SIGHUP']);
    console.log('waiting');
    console.log(await waiting);`);
  await other.prints('waiting');
  sendSignal(other.child.pid, 'SIGHUP');
  expect(await other.ended).toMatchObject({
    code: 0,
    stdout: 'undefined\nSIGUSR2 false\nwaiting\nSIGHUP\n',
  });
});

test('a raised signal is heard before the process ends, and a failing handler is reported', async () => {
  const { code, stderr } = await runScript(`${IMPORTS}
    posix.setSignalHandler('SIGUSR2', () => { throw new Error('boom'); });
    posix.raiseSignal('SIGUSR2');`);
  expect([code, stderr]).toEqual([0, expect.stringMatching(/handler of SIGUSR2: Error: boom/)]);
});

test("SIGUSR1 with a handler does not open Node's inspector", async () => {
  const other = await subject(`posix.setSignalHandler('SIGUSR1', console.log);`);
  other.send('SIGUSR1');
  await other.prints('SIGUSR1');
  expect([await other.ask(`import('node:inspector').then((i) => i.url())`), other.stderr]).toEqual([
    'undefined',
    '',
  ]);
});

test('resetting SIGPIPE leaves it harmless, as Node has it', async () => {
  const other = await subject(`posix.setSignalHandler('SIGPIPE', () => {}).close();`);
  other.send('SIGPIPE');
  expect(await other.ask('1 + 1')).toBe('2');
});

test.runIf(hasAddon)(
  "an info handler gets the sender's pid, and other listeners still hear",
  async () => {
    const other = await subject(`process.on('SIGUSR2', () => console.log('other listener'));
    const handler = posix.setSignalInfoHandler('SIGUSR2', (info) => console.log(JSON.stringify(info)));`);
    const info = (pid) =>
      JSON.stringify({ signal: 'SIGUSR2', pid, uid: process.getuid(), code: 0 });
    other.send('SIGUSR2');
    await other.prints(info(process.pid));
    await other.ask(`posix.blockSignals('SIGUSR2')`);
    const shell = await run('sh', ['-c', `kill -USR2 ${other.child.pid}; echo $$`]);
    await expect.poll(() => other.ask(`posix.isSignalPending('SIGUSR2')`)).toBe('true');
    await other.ask(`posix.unblockSignals('SIGUSR2'), handler.close()`);
    expect(other.stdout).toContain(info(Number(shell.stdout)));
    other.send('SIGUSR2');
    await other.prints(/(other listener.*){3}/s);
  },
);

test('on a worker the error says where signals go', async () => {
  const cwd = project({
    'main.js': `import { Worker } from 'node:worker_threads'; new Worker('./worker.js');`,
    'worker.js': `import { blockSignals } from 'loopd/posix'; blockSignals('SIGINT');`,
  });
  expect((await run(process.execPath, ['main.js'], { cwd })).stderr).toMatch(
    /only the main thread/,
  );
});

test('names and numbers are understood, and what cannot work is refused', async () => {
  expect([signalName(15), signalName('hup'), signalName('SIGIOT')]).toEqual([
    'SIGTERM',
    'SIGHUP',
    'SIGABRT',
  ]);
  expect(() => signalName(999)).toThrow(/got 999/);
  expect(() => setSignalHandler('SIGKILL', () => {})).toThrow(/SIGKILL cannot be caught/);
  expect(() => blockSignals(['SIGSTOP'])).toThrow(/SIGSTOP cannot be caught/);
  expect(() => setSignalHandler('SIGHUP', 'x')).toThrow(/a function/);
  expect(() => sendSignal(Number.NaN, 'SIGURG')).toThrow(/pid to be a whole number, 1 or more/);
  await expect(waitForSignal([])).rejects.toThrow(/at least one/);
});
