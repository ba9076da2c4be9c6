/** What a job's `expectEvery` is counted from. */
export interface SuccessTimes {
  readonly succeededAt: number | undefined;
  /** When it was first given `expectEvery`. */
  readonly expectedSince: number;
}

/** How the daemons of a fleet agree that a job is overdue. It rejects while Redis is away. */
export interface FleetSuccesses {
  /** Tells what this daemon knows, and resolves with what all of them know. */
  exchange(job: string, known: SuccessTimes): Promise<SuccessTimes>;
  /** The same moment by the fleet's clock, on which all its daemons agree. */
  toFleetTime(time: number): number;
  /**
   * Resolves with whether this daemon is the one that asked first about this alarm.
   *
   * @param startsStreak Has the next success in Redis count as a recovery.
   */
  claimAlarm(job: string, alarm: string, startsStreak: boolean): Promise<boolean>;
}
