import { Memory } from '../../engine/store/memory.js';
import { defineGuard } from './policy-kind.js';

export const everyNth = defineGuard<number>({
  key: 'everyNth',
  schema: ({ count }) => count.optional().describe('Let only every nth event through.'),
  create(n) {
    const seen = new Memory(0);
    return {
      whySkip(_event, { tx }) {
        seen.set(tx, (seen.get(tx) + 1) % n);
        return seen.get(tx) === 0 ? undefined : `only one event in ${n} runs (everyNth)`;
      },
    };
  },
});
