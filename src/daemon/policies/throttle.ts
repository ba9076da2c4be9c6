import { formatDuration } from '../../base/text/units.js';
import { OncePerInterval } from '../../index.js';
import { defineGuard } from './policy-kind.js';

export const throttle = defineGuard<number>({
  key: 'throttle',
  schema: ({ period }) =>
    period.optional().describe('Skip events for this long after one is let through.'),
  create(ms) {
    const guard = new OncePerInterval(ms);
    const reason = `another came less than ${formatDuration(ms)} before (throttle)`;
    return { whySkip: () => (guard.call(() => {}) === false ? reason : undefined) };
  },
});
