// The order of runs in a listing, which is the latest first.

import type { Run } from './run.js';

/** A place in that order. */
export interface RunPosition {
  readonly at: number;
  readonly id: string;
}

/** A delayed run's time is in the future, where it would crowd out what has happened. */
export function positionOf({ id, state, at, startedAt, event }: Run): RunPosition {
  return { at: state === 'delayed' ? (startedAt ?? event.time) : at, id };
}

export function latestFirst(a: RunPosition, b: RunPosition): number {
  return b.at - a.at || (a.id === b.id ? 0 : a.id < b.id ? 1 : -1);
}
