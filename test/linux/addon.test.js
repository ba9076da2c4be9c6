import { expect, test } from 'vitest';
import { hasAddon } from '../support/platform.js';
import { project, run, runScript } from '../support/processes.js';

test.runIf(process.env.CI)('CI tests the addon, unless it is switched off', () => {
  expect(hasAddon).toBe(!process.env.LOOPD_NO_NATIVE);
});

test.runIf(hasAddon)(
  '100 workers terminated with watches and polls open leave nothing behind',
  async () => {
    const cwd = project({
      'worker.js': `import { writeFileSync } from 'node:fs';
      import { parentPort, workerData as fifo } from 'node:worker_threads';
      import { FdEvent, FdEventManager } from 'loopd/fd';
      import { FsEvent, Notifier, WatchManager } from 'loopd/fs';
      const watches = new WatchManager();
      await watches.addWatch('busy', FsEvent.ALL_EVENTS, { recursive: true });
      const polls = new FdEventManager();
      polls.addFd(fifo, FdEvent.READ, () => {});
      await polls.waitAndProcess(0);
      polls.start();
      new Notifier(watches, () => writeFileSync('busy/file', '')).loop();
      writeFileSync('busy/file', '');
      parentPort.postMessage('busy');`,
      'main.js': `import { execSync } from 'node:child_process';
      import { once } from 'node:events';
      import { openSync, readdirSync } from 'node:fs';
      import { Worker } from 'node:worker_threads';
      execSync('mkfifo fifo; mkdir busy');
      const workerData = openSync('fifo', 'r+');
      const cycle = async () => {
        const worker = new Worker('./worker.js', { workerData });
        await once(worker, 'message');
        await worker.terminate();
      };
      const open = () => readdirSync('/proc/self/fd').length;
      await cycle();
      const before = open();
      for (let i = 0; i < 50; i++) await Promise.all([cycle(), cycle()]);
      console.log('leaked', open() - before);`,
    });
    expect(await run(process.execPath, ['main.js'], { cwd })).toMatchObject({
      code: 0,
      stdout: 'leaked 0\n',
      stderr: '',
    });
  },
  180_000,
);

test('without the addon, what needs it names the fix', async () => {
  const script = `
    import { FdEventManager } from 'loopd/fd';
    import { WatchManager } from 'loopd/fs';
    import { setSignalInfoHandler } from 'loopd/posix';
    for (const use of [
      () => new FdEventManager().addFd(0, 1, () => {}),
      () => new WatchManager({ backend: 'inotify' }).addWatch('docs', 1, { allowMissing: true }),
      () => setSignalInfoHandler('SIGHUP', () => {}),
    ]) await (async () => use())().catch((error) => console.log(error.name, error.message));`;
  const { stdout } = await runScript(script, { env: { LOOPD_NO_NATIVE: '1' } });
  expect(stdout).toMatch(/^(UnsupportedError .* needs loopd's Linux addon, and .*\n){3}$/);
});
