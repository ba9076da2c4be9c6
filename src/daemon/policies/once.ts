import { bootId } from '../os/process-table.js';
import { defineGuard } from './policy-kind.js';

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
    return {
      whySkip: (_event, { key }) => (state.get('once', key) === life() ? reason : undefined),
      onPassed: (_event, { tx, key }) => state.set(tx, 'once', key, life()),
    };
  },
});
