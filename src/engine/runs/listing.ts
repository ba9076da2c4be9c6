import type { Run, RunState } from './run.js';
import { latestFirst, positionOf, type RunPosition } from './run-order.js';

export interface RunQuery {
  readonly jobs: readonly string[];
  readonly states: readonly RunState[];
  readonly limit: number;
  /** Only the runs that come after this place in a listing. */
  readonly before?: RunPosition | undefined;
  /** Of delayed runs, those that are due soonest, rather than the latest. */
  readonly isSoonest?: boolean;
}

export const MAX_LISTED = 10_000;

/** Waiting runs are not kept in the order of a listing, so a listing looks at this many. */
export const MAX_WAITING_PAGED = 10_000;

export function delayedToRead({ isSoonest, limit }: RunQuery): number {
  return isSoonest ? limit : MAX_WAITING_PAGED;
}

export function isAskedFor({ states, before }: RunQuery, run: Run): boolean {
  return states.includes(run.state) && (!before || latestFirst(before, positionOf(run)) < 0);
}

/** A run in a listing, which is bounded in bytes. */
export interface ListedRun extends Run {
  /** Its payload, output, result or reason has been shortened. `show` gives the whole run. */
  readonly abridged?: true;
  /** On the last run of a listing that had no room for as many as were asked for. */
  readonly moreOmitted?: true;
}

interface Entry {
  readonly run: ListedRun;
  /** As JSON. */
  readonly bytes: number;
  /** Runs that belong after this one have been dropped, so the listing cannot go on past it. */
  readonly isLast: boolean;
}

const MAX_WHOLE_BYTES = 8 * 2 ** 20;
const MAX_BYTES = 24 * 2 ** 20;
/** How much may be added before what is not needed is let go. */
const MAX_UNSORTED_BYTES = 4 * 2 ** 20;
const ABRIDGED_LENGTH = 200;

/**
 * Keeps the latest `limit` of the runs that it is given, in bounded memory. They are whole up to
 * 8 MiB, abridged from there on, and left out past 24 MiB. A listing of listings comes out as if it
 * had been given their runs.
 */
export class Listing {
  readonly #limit: number;
  #entries = new Map<string, Entry>();
  #unsortedBytes = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  /** A run that is given twice counts as it was the second time. */
  add({ moreOmitted, ...run }: ListedRun): void {
    const canBeWhole = (run.event.payload?.length ?? 0) <= MAX_WHOLE_BYTES;
    const entry = entryOf(canBeWhole ? run : abridge(run), moreOmitted === true);
    this.#entries.set(run.id, entry);
    this.#unsortedBytes += entry.bytes;
    if (this.#unsortedBytes > MAX_UNSORTED_BYTES) this.#trim();
  }

  /** The latest first. */
  runs(): ListedRun[] {
    const kept = this.#trim();
    return kept.map(({ run, isLast }) =>
      isLast && kept.length < this.#limit ? { ...run, moreOmitted: true } : run,
    );
  }

  #trim(): Entry[] {
    const sorted = [...this.#entries.values()].sort((a, b) =>
      latestFirst(positionOf(a.run), positionOf(b.run)),
    );
    const kept: Entry[] = [];
    let bytes = 0;
    let isAbridging = false;
    for (const whole of sorted.slice(0, this.#limit)) {
      isAbridging ||= whole.run.abridged === true || bytes + whole.bytes > MAX_WHOLE_BYTES;
      const run = isAbridging ? abridge(whole.run) : whole.run;
      const entry = run === whole.run ? whole : entryOf(run, whole.isLast);
      bytes += entry.bytes;
      if (bytes > MAX_BYTES) {
        kept.push(...kept.splice(-1).map((last) => ({ ...last, isLast: true })));
        break;
      }
      kept.push(entry);
      if (entry.isLast) break;
    }
    this.#entries = new Map(kept.map((entry) => [entry.run.id, entry]));
    this.#unsortedBytes = 0;
    return kept;
  }
}

function entryOf(run: ListedRun, isLast: boolean): Entry {
  return { run, bytes: Buffer.byteLength(JSON.stringify(run)), isLast };
}

/** Returns the same run if it has no long text. Paths stay whole, or they would name other files. */
function abridge(run: ListedRun): ListedRun {
  const { event, reason, result, output, exported } = run;
  if (!exported && ![event.payload, reason, result, output].some(isLong)) return run;
  return {
    ...run,
    ...(exported && { exported: undefined }),
    ...(isLong(event.payload) && { event: { ...event, payload: startOf(event.payload) } }),
    ...(isLong(reason) && { reason: startOf(reason) }),
    ...(isLong(result) && { result: startOf(result) }),
    ...(isLong(output) && { output: endOf(output) }),
    abridged: true,
  };
}

function isLong(text: string | undefined): text is string {
  return text !== undefined && text.length > ABRIDGED_LENGTH;
}

function startOf(text: string): string {
  return copyOf(text.slice(0, ABRIDGED_LENGTH).replace(/[\ud800-\udbff]$/, ''));
}

function endOf(text: string): string {
  return copyOf(text.slice(-ABRIDGED_LENGTH).replace(/^[\udc00-\udfff]/, ''));
}

/** A slice of a string keeps the whole of it in memory. */
function copyOf(text: string): string {
  return Buffer.from(text).toString();
}
