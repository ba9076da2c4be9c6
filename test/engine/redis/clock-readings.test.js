import { expect, test } from 'vitest';
import { now } from '../../../build/base/clock.js';
import { FleetClock } from '../../../build/engine/redis/connection/fleet-clock.js';

test('a clock that agrees with the fleet is never a moment off, which would move a forwarded run', () => {
  const clock = new FleetClock();
  const sentAt = now();
  clock.hear(Date.now(), sentAt);
  const readings = Array.from({ length: 200_000 }, () => clock.read());
  expect(readings.filter(({ wall, fleet }) => wall !== fleet)).toEqual([]);
});
