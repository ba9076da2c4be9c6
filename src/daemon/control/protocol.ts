export interface DaemonStatus {
  readonly pid: number;
  readonly jobs: readonly { name: string; queued: number }[];
}

/** The requests that the daemon answers. */
export interface Control {
  status(): Promise<DaemonStatus>;
  stop(): Promise<{ pid: number }>;
}
