import type { Logger } from 'pino';
import { wallNow } from '../../base/clock.js';
import { formatDuration } from '../../base/text/units.js';
import type { Run } from '../../control/protocol/trigger-event.js';
import type { Engine } from '../../engine/engine.js';
import { durationOf } from '../../engine/runs/run.js';
import { describeEvent } from './run-words.js';

const LEVELS = { succeeded: 'info', skipped: 'info', cancelled: 'warn', failed: 'error' } as const;

/** A durable handler's events are too many for two lines each. Those that its history keeps have one. */
export function logRuns({ executor, history }: Engine, logger: Logger): void {
  const isDurable = ({ event }: Run) => event.method !== undefined;
  executor.started.connect((run) => isDurable(run) || logAttemptStarted(logger, run));
  history.willRetry.connect((run) => logAttemptEnded(logger, run));
  history.ended.connect((run, _answer, isKept) => isKept && logAttemptEnded(logger, run));
}

function logAttemptStarted(logger: Logger, run: Run): void {
  const again = run.attempt > 1 ? `, attempt ${run.attempt}` : '';
  logger.info(
    { job: run.job, run: run.id, path: run.event.path },
    `started${again}: ${describeEvent(run)}`,
  );
}

/** @param run As it is afterwards: ended, or waiting for another attempt. */
function logAttemptEnded(logger: Logger, run: Run): void {
  const { job, key, id, state, reason, result, exitCode, attempt, event } = run;
  const ms = durationOf(run);
  const fields = { job, run: id, key, method: event.method, state, exitCode, ms };
  if (state in LEVELS) {
    const took = ms === undefined ? '' : ` in ${formatDuration(ms)}`;
    const detail = state === 'skipped' ? `${describeEvent(run)}: ${reason}` : (reason ?? result);
    logger[LEVELS[state as 'failed']](fields, `${state}${took}${detail ? `: ${detail}` : ''}`);
  } else {
    const when =
      state === 'delayed' ? ` in ${formatDuration(Math.max(run.at - wallNow(), 0))}` : '';
    logger.warn(fields, `attempt ${attempt} failed: ${reason}. It will be tried again${when}`);
  }
}
