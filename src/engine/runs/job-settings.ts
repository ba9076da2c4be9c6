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
  /** The kinds of trigger, and `post`, whose runs go through Redis. */
  readonly fleetWide: readonly string[];
  readonly schedules: readonly Schedule[];
}

/** A trigger that repeats. In a fleet Redis fires it, so that each slot comes once. */
export interface Schedule {
  /** The trigger's config, which tells it from any other. */
  readonly trigger: { readonly kind: string };
  /** Whether a slot that no daemon was there for is run late. */
  readonly catchUp: boolean;
  readonly repeat:
    | {
        readonly expression: string;
        readonly timezone: string | undefined;
        readonly delay?: number;
      }
    | { readonly ms: number; readonly times: number | undefined };
}
