import { DEFAULT_GRACE_MS } from '../os/process-group.js';
import type { Values } from '../settings/kind.js';

export function killTimeoutKey({ duration }: Values) {
  return duration
    .default(DEFAULT_GRACE_MS)
    .describe(
      'How long a command has after SIGTERM, or a handler after its signal aborts, before it is killed. Default: 5s.',
    );
}
