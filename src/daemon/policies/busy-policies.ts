import type { BusyPolicy } from './policy-kind.js';

export const queue: BusyPolicy = {
  name: 'queue',
  makesBatches: false,
  decide: () => ({ kind: 'queue' }),
  isDefaultFor: 'others',
};

export const skip: BusyPolicy = {
  name: 'skip',
  makesBatches: false,
  decide({ running, paused }) {
    const doing = running > 0 ? 'going' : `waiting${paused ? ', as the job is paused' : ''}`;
    return { kind: 'skip', reason: `an earlier run was still ${doing}` };
  },
  isDefaultFor: 'repeating',
};

export const coalesce: BusyPolicy = {
  name: 'coalesce',
  makesBatches: true,
  decide: () => ({ kind: 'merge' }),
};

export const restart: BusyPolicy = {
  name: 'restart',
  makesBatches: true,
  // If a run is queued, the running one has been cancelled for it already.
  decide: ({ queued, paused }) => ({
    kind: 'merge',
    cancelBecause: queued === 0 && !paused ? 'a newer event came' : undefined,
  }),
};
