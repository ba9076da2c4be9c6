import { expect, test } from 'vitest';
import { available } from '../../support/platform.js';
import { project, run } from '../../support/processes.js';

const files = {
  'ticker.js': `
    import { EventHandler } from 'loopd';
    export class Ticker extends EventHandler {
      static module = import.meta.url;
      ticks = 0;
      start() { setInterval(() => this.ticks++, 1).unref(); }
      count() { return this.ticks; }
    }`,
  'main.js': `
    import { availableParallelism } from 'node:os';
    import { Ticker } from './ticker.js';
    const ticker = await Ticker.spawn();
    await ticker.call('start');
    let own = 0;
    setInterval(() => own++, 1).unref();
    while ((await ticker.call('count')) < 50 || own < 50);
    console.log(availableParallelism());`,
};

test.runIf(available('taskset', 'taskset', '-c', '0', 'true'))(
  'on one core, timers on both threads go on during a stream of calls, and the process then exits',
  async () => {
    const outcome = await run('taskset', ['-c', '0', process.execPath, 'main.js'], {
      cwd: project(files),
    });
    expect(outcome).toMatchObject({ code: 0, stdout: '1\n', stderr: '' });
  },
);
