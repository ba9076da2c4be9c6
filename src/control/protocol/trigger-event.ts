// Events and runs as a client sees them, with the fields that the engine only stores.

import type { ListedRun as ListedInEngine } from '../../engine/runs/listing.js';
import type { RunEvent, Run as RunInEngine } from '../../engine/runs/run.js';

/** What set a run off. */
export interface TriggerEvent extends RunEvent {
  /**
   * A file event's name, or `cron`, `every`, `after`, `at`, `signal`, `socket`, `webhook`,
   * `post`, `failure`, `success` or `recovery`. A durable handler's is `post`, `call`, or `job` if a job sent it.
   */
  readonly type: string;
  readonly path?: string | undefined;
  /** Where a `move` came from, if that is watched too. */
  readonly from?: string | undefined;
  /** The paths of the companions that had not been written when a watch's `maxWait` was up. */
  readonly missing?: readonly string[] | undefined;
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
