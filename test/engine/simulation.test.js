import { expect, test } from 'vitest';
import { History } from '../support/simulation/history.js';
import { KeyHistory } from '../support/simulation/key-history.js';

test.each(Array.from({ length: 20 }, (_, i) => i + 1))(
  'the history of seed %i breaks no promise',
  async (seed) => {
    expect((await History.play(seed))?.error).toBeUndefined();
  },
);

// In 510, a parked event gets its place back while the disk refuses the write that notes a crash.
test.each([...Array.from({ length: 12 }, (_, i) => i + 1), 510])(
  'the history of keys of seed %i breaks no promise',
  async (seed) => {
    expect((await KeyHistory.play(seed))?.error).toBeUndefined();
  },
);
