import { formatExactDuration } from '../../base/text/units.js';
import { armInterval } from './interval.js';
import { describeJitter, type Jittered, jitterKey, resolveJitter } from './jitter.js';
import { armedAtStart, defineTrigger } from './trigger-kind.js';

interface EveryConfig extends Jittered {
  readonly kind: 'every';
  readonly ms: number;
  readonly times: number | undefined;
}

export const every = defineTrigger({
  key: 'every',
  schema: (values) => ({
    every: values
      .oneOrList(values.period)
      .default([])
      .describe('Run at this interval, such as 30s.'),
    times: values.count.optional().describe('How many times "every" fires.'),
    jitter: jitterKey(values),
  }),
  // A delay of more than the interval would spread nothing further, and only put off the start.
  resolve: ({ every, times, jitter = 0 }, source) =>
    every.map(
      (ms): EveryConfig => ({
        kind: 'every',
        ms,
        times,
        ...resolveJitter(Math.min(jitter, ms), source),
      }),
    ),
  describe,
  inWords: (config) => `Every ${describe(config)}`,
  fleetWide: 'always',
  prepare: ({ ms, times, delay }, { job }) =>
    armedAtStart(() => armInterval(job, 'every', ms, times, delay)),
  *times({ ms, times = Infinity, delay = 0 }, now) {
    for (let tick = 1; tick <= times; tick++) yield now + delay + tick * ms;
  },
  schedule: ({ ms, times, delay }) => ({
    catchUp: true,
    repeat: { ms, times, ...(delay && { delay }) },
  }),
});

function describe({ ms, times, ...jitter }: EveryConfig): string {
  return `${formatExactDuration(ms)}${times ? ` (${times} times)` : ''}${describeJitter(jitter)}`;
}
