import { printError } from '../../base/print-error.js';
import type { EngineLog } from '../../engine/runs/engine-log.js';
import { OncePerInterval } from '../../index.js';

/** A program has its own log, so only trouble is printed, once a minute at most. */
export function consoleLog(where: string): EngineLog {
  const guard = new OncePerInterval(60_000);
  const trouble = (message: string) => void guard.call(() => printError(where, message));
  return { logger: { info() {}, warn: (_fields, message) => trouble(message) }, trouble };
}
