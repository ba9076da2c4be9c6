import { basename, dirname } from 'node:path';
import type { Logger } from 'pino';
import { extended } from '../../base/extended.js';
import type { Run, TriggerEvent } from '../../control/protocol/trigger-event.js';
import type { AttemptTable } from '../../engine/runs/attempt-table.js';
import { PAYLOAD_CUT } from '../../engine/runs/large-payloads.js';
import type { Performer } from '../../engine/runs/performer.js';
import type { Action, JobEvent } from './action.js';
import { leaderOf } from './leftovers.js';

/** Puts an action to work for the engine. */
export function performerOf(action: Action, log: Logger, attempts: AttemptTable): Performer {
  return {
    startsProcesses: action.startsProcesses,
    waitsToStart: action.waitsToStart,
    onlyWaits: action.onlyWaits,
    configure: (job) => action.configure?.(job),
    close: () => action.close(),
    perform: ({ run, events, earlyEnd, timeout, startTimeout }) =>
      action.perform({
        run,
        event: jobEvent(run, events),
        earlyEnd,
        timeout,
        startTimeout,
        newLog: () => log.child({ job: run.job, run: run.id }),
        onProcess: (pid) => attempts.noteLeader(run, () => leaderOf(pid)),
      }),
  };
}

/** Throws rather than let an action take part of a payload for the whole. */
function jobEvent(
  { job, key, id, attempt, event }: Run,
  events: readonly TriggerEvent[],
): JobEvent {
  const last = events.at(-1) ?? event;
  if (last.payloadCut) throw new Error(PAYLOAD_CUT);
  const { path } = last;
  const placed =
    path === undefined ? last : extended(last, { dir: dirname(path), name: basename(path) });
  const paths = [...new Set(events.flatMap((each) => each.path ?? []))];
  const whole = extended(placed, { job, runId: id, attempt, paths, events });
  return key === undefined ? whole : Object.assign(whole, { key });
}
