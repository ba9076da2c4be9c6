/** What the queues and the executor know of a job. Durations are in milliseconds. */
export interface JobSettings {
  readonly name: string;
  readonly concurrency: number;
  /** The name of the limit that it shares with other jobs. */
  readonly limit: string | undefined;
  readonly timeout: number | undefined;
  readonly retry: {
    readonly attempts: number;
    readonly backoff: number;
    readonly maxBackoff: number;
  };
  readonly onInterrupt: 'retry' | 'fail';
  /** The jobs that are posted when a run of it succeeds. */
  readonly onSuccess?: readonly string[];
  /** Whether what follows its runs depends on their `Streak`. */
  readonly countsStreaks?: true;
  /** Present if its events are gathered into batches. */
  readonly debounce?: object | undefined;
  /** Whether any of its runs go through Redis. */
  readonly isShared: boolean;
  readonly schedules: readonly Schedule[];
  /** For a durable job, each of whose keys has a state: the methods that its performer can run. */
  readonly methods?: readonly string[] | undefined;
}

/** A name can have been a plain job's and now be a durable one's, or the other way round. */
export function canPerform({ methods }: JobSettings, method: string | undefined): boolean {
  return method === undefined ? !methods : methods?.includes(method) === true;
}

export function runsEverySlot(job: JobSettings | undefined, type: string): boolean {
  return job?.schedules.some((each) => each.runsEverySlot && each.eventType === type) ?? false;
}

/** Events that repeat. In a fleet Redis fires it, so that each slot comes once. */
export interface Schedule {
  readonly eventType: string;
  /** Any data that tells it from the job's other schedules. Its name in Redis is made from this. */
  readonly definition: object;
  /** Whether a slot that no daemon was there for is run late. */
  readonly catchUp: boolean;
  /** No slot is left out, whether it was missed or finds its job busy. */
  readonly runsEverySlot?: true;
  readonly repeat:
    | {
        readonly expression: string;
        readonly timezone: string | undefined;
        readonly delay?: number;
      }
    | { readonly ms: number; readonly times: number | undefined; readonly delay?: number };
}
