import { expect, test } from 'vitest';
import { latestReading } from '../../../build/engine/runs/job-record.js';

test('a reading from just after a step back is later than one from just before it', () => {
  const before = { clock: { wall: 5000, setBack: 0, lag: 0, lastStep: 0 } };
  const after = { clock: { wall: 4700, setBack: 300, lag: 300, lastStep: 300 } };
  expect(latestReading([before, after])).toBe(after.clock);
  expect(latestReading([after, before])).toBe(after.clock);
});
