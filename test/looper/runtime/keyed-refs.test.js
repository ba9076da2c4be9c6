import { expect, test } from 'vitest';
import { runScript } from '../../support/processes.js';

async function warningsOf(body) {
  const { stdout } = await runScript(`import { LooperPool } from 'loopd';
    import { Probe } from './test/fixtures/probe.js';
    process.on('warning', ({ code, message }) => console.log(code, message));
    const pool = new LooperPool({ threads: 2 });
    const probes = await pool.spawn(Probe);
    ${body}
    await pool.close();`);
  return stdout.split('\n').slice(0, -1);
}

test('what concerns other keys too warns once through a key', async () => {
  const warnings = await warningsOf(`
    for (const member of ['removeEvents', 'hasEvents', 'stop', 'close'])
      for (const key of ['a', 'b', 'c', 'a']) await probes.byKey(key)[member]();`);
  expect(warnings).toEqual(
    ['removeEvents', 'hasEvents', 'stop', 'close'].map((member) =>
      expect.stringMatching(`^LOOPD_SHARED_INSTANCE .*other keys share, so its ${member}\\(\\)`),
    ),
  );
});

test('disposing of a keyed reference is a close', async () => {
  expect(await warningsOf(`await probes.byKey(1)[Symbol.asyncDispose]();`)).toEqual([
    expect.stringContaining('close()'),
  ]);
});

test('the same members of the pool, and other members through a key, do not warn', async () => {
  const body = `await probes.byKey('a').idle();
    probes.byKey('a').resume();
    for (const member of ['removeEvents', 'hasEvents', 'stop', 'close']) await probes[member]();
    console.log('done');`;
  expect(await warningsOf(body)).toEqual(['done']);
});
