import type { FleetStatus } from '../../engine/redis/fleet-status.js';
import type { JobStatus } from './job-status.js';

export interface JobDetails {
  readonly status: JobStatus;
  /** In a fleet, as in the daemon's status. */
  readonly redis?: FleetStatus['redis'] | undefined;
  readonly redisProblem?: string | undefined;
  /**
   * Its resolved config, with secrets masked. It is for people to read, and its form may change. It is
   * absent if the job has left the config.
   */
  readonly config?: Readonly<Record<string, unknown>> | undefined;
}
