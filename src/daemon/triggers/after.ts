import { formatExactDuration } from '../../base/text/units.js';
import { armInterval } from './interval.js';
import { armedAtStart, defineTrigger } from './trigger-kind.js';

export const after = defineTrigger({
  key: 'after',
  schema: ({ oneOrList, duration }) => ({
    after: oneOrList(duration).default([]).describe('Run once, this long after the daemon starts.'),
  }),
  resolve: ({ after }) => after.map((ms) => ({ kind: 'after', ms })),
  describe: ({ ms }) => formatExactDuration(ms),
  inWords: ({ ms }) => `${formatExactDuration(ms)} after the daemon starts`,
  fleetWide: 'never',
  prepare: ({ ms }, { job }) => armedAtStart(() => armInterval(job, 'after', ms, 1)),
  times: ({ ms }, now) => [now + ms],
});
