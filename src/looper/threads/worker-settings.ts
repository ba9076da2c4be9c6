/** Heap and stack limits of a worker thread, as in Node's `Worker`. */
export interface ResourceLimits {
  readonly maxOldGenerationSizeMb?: number;
  readonly maxYoungGenerationSizeMb?: number;
  readonly codeRangeSizeMb?: number;
  readonly stackSizeMb?: number;
}

export interface WorkerSettings {
  readonly resourceLimits?: ResourceLimits | undefined;
  /** Takes what the thread prints, in place of this thread's streams. @internal */
  readonly onOutput?: ((stream: 'stdout' | 'stderr', chunk: Uint8Array) => void) | undefined;
}
