import { basename, dirname } from 'node:path';
import type { Logger } from 'pino';
import { extended } from '../../base/extended.js';
import { lookAt } from '../../base/files/file-facts.js';
import type { Run, TriggerEvent } from '../../control/protocol/trigger-event.js';
import { PAYLOAD_CUT } from '../../engine/runs/large-payloads.js';
import type { Performer } from '../../engine/runs/performer.js';
import type { OutputSink } from '../output/attempt-output.js';
import type { Action, Attempt, JobEvent } from './action.js';

/** What actions use of the program that they run in. */
export interface Workplace extends Pick<Attempt, 'privateFolder'> {
  readonly log: Logger;
  onProcess(run: Run, pid: number): void;
  openOutput(run: Run, most: number): OutputSink;
}

/** Puts an action to work for the engine. */
export function performerOf(action: Action, workplace: Workplace): Performer {
  const { log, privateFolder } = workplace;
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
        onProcess: (pid) => workplace.onProcess(run, pid),
        privateFolder,
        openOutput: (most) => workplace.openOutput(run, most),
      }),
  };
}

/** Throws rather than let an action take a part for the whole, of a payload or of a set of files. */
export function jobEvent(
  { job, key, id, attempt, event }: Run,
  events: readonly TriggerEvent[],
): JobEvent {
  const last = events.at(-1) ?? event;
  if (last.payloadCut) throw new Error(PAYLOAD_CUT);
  const lacking = last.missing?.find((each) => !lookAt(each));
  if (lacking) throw new Error(`${basename(lacking)} has still not come (waitFor)`);
  const { path } = last;
  const placed =
    path === undefined ? last : extended(last, { dir: dirname(path), name: basename(path) });
  const paths = [...new Set(events.flatMap((each) => each.path ?? []))];
  const whole = extended(placed, { job, runId: id, attempt, paths, events });
  return key === undefined ? whole : Object.assign(whole, { key });
}
