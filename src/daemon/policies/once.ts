import { hostname } from 'node:os';
import { bootId } from '../os/process-table.js';
import { defineGuard, fleetMark } from './policy-kind.js';

export const once = defineGuard<true | 'boot'>({
  key: 'once',
  schema: ({ z, flag }) =>
    z
      .union([z.literal('boot'), flag])
      .default(false)
      .describe('Let one event through, ever or for each boot.'),
  create(value, state) {
    const [life, reason] =
      value === 'boot'
        ? [bootId, 'it has run since the machine started (once: boot)']
        : [() => 'ever', 'it has run before (once)'];
    const machine = value === 'boot' ? hostname() : '';
    return {
      inFleet: (_event, { key }) => ({
        mark: fleetMark('once', key, machine),
        value: life(),
        reason,
      }),
      whySkip: (_event, { key }) => (state.get('once', key) === life() ? reason : undefined),
      onPassed: (_event, { tx, key }) => state.set(tx, 'once', key, life()),
    };
  },
});
