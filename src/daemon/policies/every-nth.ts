import { MemoryMap } from '../../engine/store/memory.js';
import { defineGuard, fleetMark } from './policy-kind.js';

/** Past this, the count of the key that has been quiet longest starts anew. */
const MAX_KEYS = 100_000;

export const everyNth = defineGuard<number>({
  key: 'everyNth',
  schema: ({ count }) => count.optional().describe('Let only every nth event through.'),
  create(n) {
    const seen = new MemoryMap<string, number>();
    const reason = `only one event in ${n} runs (everyNth)`;
    return {
      inFleet: (_event, { key }) => ({ mark: fleetMark('everyNth', key), nth: n, reason }),
      whySkip(_event, { tx, key }) {
        const count = ((seen.get(tx, key) ?? 0) + 1) % n;
        seen.set(tx, key, count || undefined);
        seen.prune(tx, (_count, size) => size > MAX_KEYS);
        return count === 0 ? undefined : reason;
      },
    };
  },
});
