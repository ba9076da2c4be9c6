import { expect, test } from 'vitest';
import { run } from '../../support/processes.js';
import { hasRedis } from '../../support/redis.js';

test.runIf(hasRedis)(
  'a fleet keeps its promises through one fault of each kind',
  async () => {
    const args = ['test/support/faults.js', '--fleet', '--events', '1000', '--faults', '5'];
    expect(await run(process.execPath, args)).toMatchObject({
      code: 0,
      stderr: '',
      stdout: expect.stringMatching(/1000 posts .* 0 lost that Redis kept/),
    });
  },
  180_000,
);
