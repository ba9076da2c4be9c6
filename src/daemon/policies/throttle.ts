import { now } from '../../base/clock.js';
import { formatExactDuration } from '../../base/text/units.js';
import { MemoryMap } from '../../engine/store/memory.js';
import { defineGuard, fleetMark } from './policy-kind.js';

export const throttle = defineGuard<number>({
  key: 'throttle',
  schema: ({ period }) =>
    period.optional().describe('Skip events for this long after one is let through.'),
  create(ms) {
    const passedAt = new MemoryMap<string, number>();
    const reason = `another came less than ${formatExactDuration(ms)} before (throttle)`;
    return {
      inFleet: (_event, { key }) => ({ mark: fleetMark('throttle', key), ms, reason }),
      whySkip: (_event, { tx, key }) =>
        now() - (passedAt.get(tx, key) ?? -Infinity) < ms ? reason : undefined,
      onPassed(_event, { tx, key }) {
        passedAt.prune(tx, (at) => now() - at >= ms);
        passedAt.set(tx, key, now());
      },
    };
  },
});
