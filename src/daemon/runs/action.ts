import { basename, dirname } from 'node:path';
import type { Logger } from 'pino';
import { type Outcome, PAYLOAD_CUT, type Run, type TriggerEvent } from './run.js';

/** What a handler's method is called with. */
export interface JobEvent extends TriggerEvent {
  readonly job: string;
  /** The same for every attempt. */
  readonly runId: string;
  /** From 1. */
  readonly attempt: number;
  readonly dir?: string | undefined;
  readonly name?: string | undefined;
  /** Every path of the run. There are several for a batch. */
  readonly paths: readonly string[];
  /** Every event of the run, oldest first. The other fields describe the last. */
  readonly events: readonly TriggerEvent[];
}

export interface Attempt {
  readonly event: JobEvent;
  readonly log: Logger;
  /** Aborted to end the attempt early. The action still resolves only when it is really over. */
  readonly signal: AbortSignal;
  onProcess(pid: number): void;
}

export interface Action {
  perform(attempt: Attempt): Promise<Outcome>;
  /** Called when no attempt is running. */
  close(): Promise<void>;
}

/** Throws rather than let an action take part of a payload for the whole. */
export function jobEvent(
  { job, id, attempt, event }: Run,
  events: readonly TriggerEvent[],
): JobEvent {
  const last = events.at(-1) ?? event;
  if (last.payloadCut) throw new Error(PAYLOAD_CUT);
  const place =
    last.path === undefined ? {} : { dir: dirname(last.path), name: basename(last.path) };
  return {
    ...last,
    ...place,
    job,
    runId: id,
    attempt,
    paths: events.flatMap(({ path }) => path ?? []),
    events,
  };
}
