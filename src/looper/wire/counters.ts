// Each direction of a channel has a block of 32-bit counters in shared memory, which wrap around.
// They are about the writer's frames. The reader writes those below 32, and the writer the others,
// which a block from revision 0 lacks. Groups lie apart, so that they share no cache line.

export const Counter = {
  /** Frames that have been read. */
  READ: 0,
  /** The reader's `REVISION`. It is 0 until the reader has opened its end, and in the first. */
  REVISION: 1,
  /** 1 while the reader makes a value of a message from the port. From revision 3. */
  UNPACKING: 2,
  /** Events that have started or been dropped. */
  TAKEN: 16,
  /** Their weight: the words of memory that they held. */
  TAKEN_WEIGHT: 17,
  /** Posts and calls that have ended or been dropped. */
  FINISHED: 18,
  /** Events that have been read, less those that turned out to be recalled. */
  QUEUED: 19,
  /** Events that have been sent and not recalled. */
  SENT: 56,
  /** The writer has seen the reader end, and has accounted for what was lost. */
  REPORTED: 57,
} as const;

export const COUNTER_CELLS = 80;

/**
 * Counts the additions to the protocol. A worker can run an older copy of loopd than the thread
 * that started it, so an addition is used only towards a thread that is known to have it.
 */
export const REVISION = 5;
