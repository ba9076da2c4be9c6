import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { launch, project, run } from '../../support/processes.js';

const PRINTER = `import { pino } from 'pino';
  import fs from 'node:fs';
  import { promisify } from 'node:util';
  const early = pino({ base: null, timestamp: false });
  const { EventHandler } = await import('loopd');

  const through = (destination) => {
    const log = destination ? pino({ base: null, timestamp: false }, destination) : early;
    return (text) => log.info(text);
  };
  const WAYS = {
    console: () => console.log,
    stdout: () => (text) => process.stdout.write(Buffer.from(text + '\\n')),
    stderr: () => (text) => process.stderr.write(Buffer.from(text + '\\n').toString('hex'), 'hex'),
    pino: () => through(),
    'pino, sync': () => through(pino.destination({ sync: true })),
    'pino, async': () => through(pino.destination({ sync: false })),
    'pino, to a file': () => through(pino.destination({ dest: 'logs/out', mkdir: true })),
  };

  export class Printer extends EventHandler {
    print(way, count, then, printed) {
      const print = WAYS[way]();
      for (let i = 0; i < count; i++) print('line ' + i);
      printed?.postEvent('hear');
      if (then === 'spin') for (;;);
      if (then === 'exit') process.exit(3);
      if (then === 'throw') process.nextTick(() => { throw new Error('crashed'); });
    }
    async nested(...args) {
      const { WorkerLooper } = await import('loopd');
      const inner = await new WorkerLooper().spawn({ module: 'printer.js' });
      await inner.call('print', ...args);
    }
    writeForEver() {
      const fd = fs.openSync('/dev/null', 'w');
      const again = () => fs.write(fd, 'x', again);
      again();
    }
    flood(cell) {
      for (let i = 0; i < 200_000; i++) console.log('line ' + i);
      Atomics.store(cell, 0, 1);
      Atomics.notify(cell, 0);
    }
    writePromised() {
      return promisify(fs.write)(fs.openSync('/dev/null', 'w'), 'abc');
    }
  }`;

function program(body) {
  const main = `import { EventHandler, WorkerLooper } from 'loopd';
    const looper = new WorkerLooper({ onDeath() {} });
    const printer = await looper.spawn({ module: 'printer.js' });
    ${body}`;
  return project({ 'printer.js': PRINTER, 'main.js': main }, ['pino']);
}

const node = (cwd) => run(process.execPath, ['main.js'], { cwd });

/** How many of the lines came, in order and each once. */
function countLines(text) {
  const numbers = Array.from(text.matchAll(/line (\d+)/g), ([, number]) => Number(number));
  return numbers.every((number, i) => number === i) ? numbers.length : 'out of order';
}

async function linesOf(body) {
  const { code, stdout, stderr } = await node(program(body));
  return code === 0 ? countLines(stdout + stderr) : stderr;
}

const UNBUFFERED = ['console', 'stdout', 'stderr', 'pino', 'pino, sync'];

describe.each([
  ['is closed', 'await looper.close();'],
  ['is idle when the program ends', ''],
])('a worker that %s', (_, ending) => {
  test.each([...UNBUFFERED, 'pino, async'])('loses nothing of %s', async (way) => {
    expect(await linesOf(`await printer.call('print', '${way}', 3000); ${ending}`)).toBe(3000);
  });

  test('finishes a log file', async () => {
    const cwd = program(`await printer.call('print', 'pino, to a file', 3000); ${ending}`);
    await node(cwd);
    expect(countLines(readFileSync(join(cwd, 'logs/out'), 'utf8'))).toBe(3000);
  });

  test('is not kept by writing that never ends', async () => {
    expect(await linesOf(`await printer.call('writeForEver'); ${ending}`)).toBe(0);
  });
});

test.each(UNBUFFERED)('a worker that spins and is terminated loses nothing of %s', async (way) => {
  const body = `const stuck = new AbortController();
    const printed = new (class extends EventHandler { hear() { stuck.abort(); } })();
    const options = { signal: stuck.signal, terminate: true };
    await printer.callWith(options, 'print', '${way}', 1000, 'spin', printed).catch(() => {});`;
  expect(await linesOf(body)).toBe(1000);
});

test.each(['console', 'pino'].flatMap((way) => ['exit', 'throw'].map((then) => [then, way])))(
  'a worker that dies by %s loses nothing of %s',
  async (then, way) => {
    const body = `await printer.call('print', '${way}', 1000, '${then}').catch(() => {});`;
    expect(await linesOf(body)).toBe(1000);
  },
);

test('the output of a nested worker comes through', async () => {
  expect(await linesOf(`await printer.call('nested', 'pino', 1000);`)).toBe(1000);
});

test('a flood goes on while its reader waits for the worker, and all of it comes', async () => {
  const body = `const cell = new Int32Array(new SharedArrayBuffer(4));
    printer.postEvent('flood', cell);
    Atomics.wait(cell, 0, 0);
    await looper.close();`;
  expect(await linesOf(body)).toBe(200_000);
});

test.each(['pino', 'pino, async'])('%s waits for a pipe that is full', async (way) => {
  const cwd = program(`process.stdout; // This makes the pipe refuse a write that does not fit.
    await printer.call('print', '${way}', 30_000);
    const closing = looper.close();
    setTimeout(() => console.error('closing'), 300);
    await closing;`);
  const printing = launch(process.execPath, ['main.js'], { cwd });
  printing.child.stdout.pause();
  await printing.prints('closing');
  printing.child.stdout.resume();
  expect(countLines((await printing.ended).stdout)).toBe(30_000);
});

test('fs.write can still be promisified on a worker', async () => {
  const { stdout } = await node(program(`console.log(await printer.call('writePromised'));`));
  expect(stdout).toBe("{ bytesWritten: 3, buffer: 'abc' }\n");
});
