// The daemon's events and runs, which have more in them than the engine knows of.

import { FOLLOW_UP_TYPES } from '../../daemon/runs/follow-up.js';
import type { ListedRun as ListedInEngine } from '../../engine/runs/listing.js';
import type { RunEvent, Run as RunInEngine } from '../../engine/runs/run.js';

/** What set a run off. */
export interface TriggerEvent extends RunEvent {
  /**
   * A file event's name, or `cron`, `every`, `after`, `at`, `signal`, `socket`, `webhook`,
   * `post`, `failure` or `success`.
   */
  readonly type: string;
  readonly path?: string | undefined;
  /** Where a `move` came from, if that is watched too. */
  readonly from?: string | undefined;
  /** A file event's inotify bits. */
  readonly mask?: number | undefined;
  /** What the sender of a webhook calls this delivery, and its kind of event. */
  readonly delivery?:
    | { readonly id?: string | undefined; readonly event?: string | undefined }
    | undefined;
}

export interface Run extends RunInEngine {
  /** The latest of its events. */
  readonly event: TriggerEvent;
}

/** A run in a listing, which is bounded in bytes. */
export interface ListedRun extends ListedInEngine {
  readonly event: TriggerEvent;
}

/** The key of the trigger that makes such events, or `post`. */
export function sourceOf({ type, path }: TriggerEvent): string {
  if (type === 'post' || FOLLOW_UP_TYPES.includes(type)) return 'post';
  return path === undefined ? type : 'watch';
}
