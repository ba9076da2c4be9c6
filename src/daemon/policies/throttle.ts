import { now } from '../../base/clock.js';
import { formatDuration } from '../../base/text/units.js';
import { Memory } from '../../engine/store/memory.js';
import { defineGuard } from './policy-kind.js';

export const throttle = defineGuard<number>({
  key: 'throttle',
  schema: ({ period }) =>
    period.optional().describe('Skip events for this long after one is let through.'),
  create(ms) {
    const passedAt = new Memory(-Infinity);
    const reason = `another came less than ${formatDuration(ms)} before (throttle)`;
    return {
      whySkip: (_event, { tx }) => (now() - passedAt.get(tx) < ms ? reason : undefined),
      onPassed: (_event, { tx }) => passedAt.set(tx, now()),
    };
  },
});
