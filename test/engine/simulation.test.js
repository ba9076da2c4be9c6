import { expect, test } from 'vitest';
import { playHistory } from '../support/simulation/history.js';

test.each(Array.from({ length: 20 }, (_, i) => i + 1))(
  'the history of seed %i breaks no promise',
  async (seed) => {
    expect((await playHistory(seed))?.error).toBeUndefined();
  },
);
