import { expect, test } from 'vitest';
import { hasLoopMounts } from '../support/disk-image.js';
import { run } from '../support/processes.js';

test('nothing is lost over a short run of the fault harness', async () => {
  const args = '--daemon --events 600 --kills 6 --cuts 2 --fills 2 --seed 2026'.split(' ');
  expect(await run(process.execPath, ['test/support/faults.js', ...args])).toMatchObject({
    code: 0,
    stderr: hasLoopMounts ? '' : expect.stringMatching(/^Skipping .* loop mounts.*\n$/),
    stdout: expect.stringMatching(
      hasLoopMounts
        ? /600 events, 6 kills, 2 power cuts, 2 full disks, 0 lost/
        : /600 events, 6 kills, 0 power cuts, 0 full disks, 0 lost.*\nLeft out: /,
    ),
  });
}, 180_000);

test('the sum of the accounts holds over a short run of the fault harness', async () => {
  const args = '--durable --accounts 50 --kills 4 --cuts 1 --seed 2026'.split(' ');
  const { code, stdout, stderr } = await run(process.execPath, ['test/support/faults.js', ...args]);
  // LMDB prints a commit that it fails, even one that is then made again.
  expect(code, stderr).toBe(0);
  expect(stdout).toMatch(/4 kills, \d power cuts, and the sum holds.* took over [1-9]/);
}, 180_000);
