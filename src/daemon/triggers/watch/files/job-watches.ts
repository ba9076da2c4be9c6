import type { WatchConfig } from '../watch-config.js';

/** What a job knows of one of its watches. */
export interface JobWatch {
  readonly config: WatchConfig;
  /** Whether its backend tells of a close itself, and does not wait for the file to settle. */
  readonly seesCloses: boolean;
  covers(path: string): boolean;
  isStaging(path: string): boolean;
  /** Why it is not armed, in whole or in part. */
  problems(): string[];
}

/** The watches that a job has at present. */
export class JobWatches extends Set<JobWatch> {
  /** The configs of those that would report the path. */
  covering(path: string): WatchConfig[] {
    return [...this].filter((watch) => watch.covers(path)).map(({ config }) => config);
  }

  /** Whether a file at the path would count as written for one of them. */
  wants(path: string): boolean {
    return [...this].some((watch) => watch.covers(path) && !watch.isStaging(path));
  }

  /** Whether the path is watched, and only by backends that cannot see a close. */
  missesClosesOf(path: string): boolean {
    const watches = [...this].filter((watch) => watch.covers(path));
    return watches.length > 0 && !watches.some(({ seesCloses }) => seesCloses);
  }

  /** Whether one of them is on this very path. */
  hasRoot(path: string): boolean {
    for (const { config } of this) if (config.path === path) return true;
    return false;
  }
}
