import { join } from 'node:path';
import { WorkerLooper } from 'loopd';
import { expect, onTestFinished, test } from 'vitest';
import { project } from '../../support/processes.js';
import { writeFiles } from '../../support/scoped.js';

async function spawn() {
  const folder = project({
    'h.js': `import { EventHandler } from 'loopd';
      import './part.js';
      export default class extends EventHandler { exit() { process.exit(1); } ping() {} }`,
    'part.js': '// one',
  });
  const looper = new WorkerLooper({ restart: true, onDeath() {} });
  onTestFinished(() => looper.close());
  const ref = await looper.spawn({ module: join(folder, 'h.js') });
  const edit = () => writeFiles(folder, { 'part.js': '// two' });
  return { ref, edit, supervised: WorkerLooper.supervise(ref) };
}

test('each thread of a looper with no supervisor has code of its own', async () => {
  const { ref, edit, supervised } = await spawn();
  const code = await supervised.loadedCode();
  expect(code.hasChanged()).toBe(false);
  edit();
  expect(code.hasChanged()).toBe(true);
  await expect(ref.call('exit')).rejects.toThrow(/died/);
  await ref.call('ping');
  expect((await supervised.loadedCode()).hasChanged()).toBe(false);
});

test('a change between the loading and the first look is not missed', async () => {
  const { edit, supervised } = await spawn();
  edit();
  expect((await supervised.loadedCode()).hasChanged()).toBe(true);
});
