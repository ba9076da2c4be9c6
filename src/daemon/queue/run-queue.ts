/** What set a run off. */
export interface JobEvent {
  readonly type: string;
  readonly job: string;
  readonly path?: string | undefined;
}

/** Holds each job's events until they have been run. */
export interface RunQueue {
  add(event: JobEvent): Promise<void>;
  serve(job: string, execute: (event: JobEvent) => Promise<void>): void;
  waiting(job: string): number;
  /** Runs what is waiting, for no longer than `timeout`. */
  close(timeout: number): Promise<void>;
}
