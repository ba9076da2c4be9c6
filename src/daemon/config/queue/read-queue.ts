import { InvalidArgumentError } from '../../../base/errors.js';
import type { RedisConfig } from '../../../engine/redis/redis-config.js';
import { explainIssues } from '../explain-issues.js';
import { queueSchema } from './queue-schema.js';
import { resolveQueue } from './resolve-queue.js';

/** Reads what a program or a flag gives in the place of a config's `queue`. */
export function readQueue(given: unknown, folder: string): RedisConfig {
  const refuse = (message: string, ...path: readonly PropertyKey[]): never => {
    throw new InvalidArgumentError(`${path.join('.')}: ${message}`);
  };
  const parsed = queueSchema.safeParse(given, { reportInput: true, jitless: true });
  if (parsed.success) return resolveQueue(parsed.data, folder, refuse);
  const [[path, message] = [[], '']] = explainIssues(parsed.error.issues);
  return refuse(message, ...path);
}
