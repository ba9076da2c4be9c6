import { REDIAL_MS } from '../connection/dialler.js';

/** All in milliseconds. The last three count from the sending of a beat that Redis then answered. */
export interface FleetTiming {
  readonly beatMs: number;
  /** After this long with no later beat answered, the daemon ends its runs. */
  readonly leaseMs: number;
  /** By now it has killed those that would not end. */
  readonly killMs: number;
  /** Only now may another daemon take them. */
  readonly lockMs: number;
}

const MARGIN_MS = 500;

/** When Redis comes back, how long the other daemons are given to say what they have done. */
export const SETTLE_MS = REDIAL_MS + MARGIN_MS;

export function fleetTiming(stalledAfter: number): FleetTiming {
  const quarter = (least: number, most: number) =>
    Math.ceil(Math.min(Math.max(stalledAfter / 4, least), most));
  const beatMs = quarter(250, 1000);
  // An outage can begin just before a beat, and end just after a try to connect.
  const leaseMs = Math.ceil(stalledAfter) + beatMs + REDIAL_MS + MARGIN_MS;
  const killMs = leaseMs + quarter(250, 5000);
  return { beatMs, leaseMs, killMs, lockMs: killMs + MARGIN_MS };
}
