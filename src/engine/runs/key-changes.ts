// What can be asked of one key of a durable job. It is plain data, so that it is the same whether it
// comes from a caller, over a socket, or from an event that has ended.

/** A date, or a number of milliseconds from now. */
export type Due = { readonly date: number } | { readonly delay: number };

export type Repeat =
  /** `times` counts this occurrence too. Without it there is no end. */
  | { readonly period: number; readonly times?: number | undefined }
  | { readonly cron: string; readonly timezone?: string | undefined };

export interface Addressed {
  readonly job: string;
  readonly key: string;
  /** A change whose id the key has seen in the last 30 days is not made again. */
  readonly id?: string | undefined;
}

export interface Post extends Addressed {
  readonly kind: 'post';
  /** That of its event. */
  readonly type: string;
  readonly method: string;
  readonly payload: string;
  /** Any text by which its sender can remove it, with all its occurrences. */
  readonly tag?: string | undefined;
  readonly due?: Due | undefined;
  readonly repeat?: Repeat | undefined;
  /** It takes the place of the key's waiting events of that method. */
  readonly replace?: boolean | undefined;
}

/** Of the key's waiting events: all, those of one method, or those of one post. */
export interface Removal extends Addressed {
  readonly kind: 'remove';
  readonly method?: string | undefined;
  readonly tag?: string | undefined;
}

/** Of the key's state and all its events. */
export interface Erasure extends Addressed {
  readonly kind: 'erase';
}

export type KeyChange = Post | Removal | Erasure;

/** What is written along with the end of a durable job's run. */
export interface Effects {
  /** The key's state, if that has changed. */
  readonly state?: string | undefined;
  readonly changes?: readonly KeyChange[] | undefined;
  /** For whoever is waiting for the run. */
  readonly answer?: string | undefined;
  /** Otherwise the run is only counted, and nothing follows from it. */
  readonly isKept: boolean;
}

/** A key as an attempt finds it. */
export interface KeyView {
  readonly state: string | undefined;
  /** The methods that have events waiting. */
  readonly waiting: readonly string[];
}

/** How a run has ended, for whoever was waiting for it. */
export interface Reply {
  readonly state: 'succeeded' | 'failed' | 'skipped' | 'cancelled';
  readonly reason?: string | undefined;
  readonly output?: string | undefined;
  /** See `Effects`. */
  readonly answer?: string | undefined;
}
