import { expect, test } from 'vitest';
import { hasLoopMounts } from '../../support/disk-image.js';
import { run } from '../../support/processes.js';
import { hasRedis } from '../../support/redis.js';

test.runIf(hasRedis)(
  'a fleet keeps its promises through one fault of each kind',
  async () => {
    const args = ['test/support/faults.js', '--fleet-daemons', '--events', '1000', '--faults', '7'];
    expect(await run(process.execPath, args)).toMatchObject({
      code: 0,
      stderr: hasLoopMounts ? '' : expect.stringMatching(/^Skipping .* loop mounts.*\n$/),
      stdout: expect.stringMatching(
        hasLoopMounts
          ? /1000 posts .* 0 lost that Redis kept.* 1 power cut, 1 full disk/
          : /1000 posts .* 0 lost that Redis kept.*\nLeft out: /,
      ),
    });
  },
  180_000,
);

test.runIf(hasRedis)(
  'the sum of the accounts holds on three machines through one fault of each kind',
  async () => {
    const args = ['test/support/faults.js', '--fleet-durable', '--accounts', '30', '--faults', '7'];
    const { code, stdout, stderr } = await run(process.execPath, args);
    // The programs print that Redis is away.
    expect(code, stderr).toBe(0);
    expect(stdout).toMatch(/and the sum holds.* 1 freeze, .* 1 restart\./);
  },
  180_000,
);
