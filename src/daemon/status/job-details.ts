import type { JobStatus } from './job-status.js';

export interface JobDetails {
  readonly status: JobStatus;
  /**
   * Its resolved config, with secrets masked. It is for people to read, and its form may change. It is
   * absent if the job has left the config.
   */
  readonly config?: Readonly<Record<string, unknown>> | undefined;
}
