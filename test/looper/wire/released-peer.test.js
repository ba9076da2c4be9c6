import { expect, test } from 'vitest';
import { hasRelease, LAST_OF_REVISION_2 } from '../../support/released.js';
import { runWithTwoCopies } from '../../support/two-copies.js';

const MAIN = `
  import * as loopd from 'loopd';
  const module = new URL('../worker/courier.js', import.meta.url);
  const looper = new loopd.WorkerLooper();
  const courier = await looper.spawn({ module, export: 'Courier' }, Buffer.alloc(1));
  class Listed extends RangeError {}
  new (class extends loopd.EventHandler { static errors = [Listed]; })();
  const moved = new Uint8Array(3);
  courier.postEvent('note', Buffer.from('ab'), moved);
  courier.postEvent('note', loopd.transfer?.(moved, [moved.buffer]) ?? moved, new Listed());
  const sent = Array.from({ length: 20_000 }, (_, i) => (i % 100 ? i : 2n ** 300n + BigInt(i)));
  const echoed = await Promise.all(sent.map((value) => courier.call('echo', value)));
  const result = await courier.call('bytes', 'result');
  console.log(JSON.stringify({
    notes: await courier.call('notes'),
    inOrder: echoed.every((value, i) => value === sent[i]),
    result: [result.constructor.name, result.buffer.byteLength],
    thrown: await courier.call('raise', 'Gone').catch(({ name, message }) => [name, message]),
  }));
  await looper.close();`;

test.skipIf(!hasRelease).each(['main', 'worker'])(
  'values cross when the %s thread runs the first release',
  async (released) => {
    const { stdout, stderr } = await runWithTwoCopies(released, MAIN, 'courier.js');
    expect(stderr).toBe('');
    expect(JSON.parse(stdout)).toEqual({
      notes: [...[1, 2, 3, 3].map((n) => `Uint8Array of ${n} in ${n}`), 'RangeError'],
      inOrder: true,
      result: ['Uint8Array', 6],
      thrown: ['NotFound', 'raised'],
    });
  },
);

const EVERY_KIND = `
  import { deepStrictEqual } from 'node:assert';
  import { WorkerLooper } from 'loopd';
  const module = new URL('../worker/courier.js', import.meta.url);
  const looper = new WorkerLooper();
  const courier = await looper.spawn({ module, export: 'Courier' });
  const rows = (length) => Array.from({ length }, (_, id) => ({ id, name: 'row' }));
  const shared = {};
  const binary = [Float64Array.of(0.5), Uint8Array.of(1, 2).buffer, Buffer.alloc(70_000, 'a')];
  for (const value of [1n, new Map([[1, 2]]), [shared, shared], ...binary, rows(500), rows(60_000)])
    deepStrictEqual(await courier.call('echo', value), value);
  for (let i = 0; i < 10_000; i++) courier.postEvent('note', i);
  console.log((await courier.call('notes')).length);
  await looper.close();`;

test.skipIf(!hasRelease).each(['main', 'worker'])(
  'every kind of value crosses when the %s thread is of revision 2',
  async (released) => {
    const outcome = await runWithTwoCopies(released, EVERY_KIND, 'courier.js', LAST_OF_REVISION_2);
    expect(outcome).toMatchObject({ stdout: '10000\n', stderr: '' });
  },
);
