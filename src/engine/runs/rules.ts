// What decides the fate of an event whose job is shared. It is plain data, which goes to Redis with the
// run, since only there are the events of all machines seen together.

/** A test against a mark, which is something that the fleet remembers for a job. */
export type Check = { readonly mark: string; readonly reason: string } & (
  | {
      /** It fails if the last to pass had this value. An empty one passes, and clears the mark. */
      readonly value: string;
    }
  | { readonly nth: number }
  /** It fails within so many milliseconds of the last to pass. */
  | { readonly ms: number }
);

export interface Rules {
  /** The first that fails has the run skipped. */
  readonly checks: readonly Check[];
  /** The run is skipped for this reason, whatever they say. */
  readonly skip?: string | undefined;
  /** It is only there for what its checks clear, and makes no run. */
  readonly isVoid?: true | undefined;
  readonly debounce?: { readonly quiet: number; readonly maxWait?: number | undefined } | undefined;
  /** `skip`, `coalesce` or `restart`. With anything else, the run is queued. */
  readonly onBusy?: string | undefined;
}

export const MAX_EVENTS_IN_BATCH = 10_000;
/** Characters. A batch is in memory whole while it runs. */
export const MAX_PAYLOAD_IN_BATCH = 64 * 2 ** 20;
