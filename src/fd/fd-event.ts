/**
 * The states of a descriptor, with poll(2)'s numbers. The last three are reported without being
 * asked for.
 */
export const FdEvent = {
  READ: 0x1,
  PRIORITY: 0x2,
  WRITE: 0x4,
  ERROR: 0x8,
  HANGUP: 0x10,
  /** It was closed while it was still being watched. */
  INVALID: 0x20,
} as const;

export const ALWAYS_REPORTED = FdEvent.ERROR | FdEvent.HANGUP | FdEvent.INVALID;

/** Knows the state of one descriptor, and calls back when that may have changed. */
export interface Readiness {
  /** Every state that it is in. */
  readonly states: number;
  readonly error?: Error | undefined;
  /** Its state will never change again. */
  readonly finished: boolean;
  /** Says which states to call back for, or none at all. */
  want(mask: number | undefined): void;
  close(): void;
}
