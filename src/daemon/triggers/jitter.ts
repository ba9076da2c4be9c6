import { hostname } from 'node:os';
import { formatExactDuration } from '../../base/text/units.js';
import { digest } from '../../engine/store/digest.js';
import type { JobSource, Values } from '../settings/kind.js';

/** Part of a trigger's config. Without jitter it adds nothing, as digests of those are stored. */
export interface Jittered {
  /** How much later than written the trigger fires. */
  readonly delay?: number;
}

/** From here on, a delay is a whole number of seconds. */
const COARSE_MS = 10_000;

export function jitterKey({ duration }: Values) {
  return duration
    .optional()
    .describe('For cron, every and at: fire later by a fixed part of this, which differs by job.');
}

/** The daemons of a fleet must agree on the delay, so there the machine has no part in it. */
export function resolveJitter(jitter: number | undefined, { name, hasRedis }: JobSource): Jittered {
  if (!jitter) return {};
  const seed = digest(hasRedis ? name : `${hostname()}\0${name}`);
  const share = Buffer.from(seed, 'base64url').readUInt32BE() / 2 ** 32;
  const step = jitter >= COARSE_MS ? 1000 : 1;
  return { delay: Math.floor((share * jitter) / step) * step };
}

export function describeJitter({ delay }: Jittered): string {
  return delay === undefined ? '' : ` (jitter +${formatExactDuration(delay)})`;
}
