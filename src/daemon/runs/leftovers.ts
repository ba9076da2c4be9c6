import type { AttemptRecord, AttemptTable, Leader } from '../../engine/runs/attempt-table.js';
import type { Database } from '../../engine/store/database.js';
import { DEFAULT_GRACE_MS, ProcessGroup } from '../os/process-group.js';
import {
  bootId,
  environmentOf,
  findProcess,
  liveProcesses,
  type ProcessFacts,
} from '../os/process-table.js';

/** How to end the processes of an attempt whose daemon died. */
export interface LeftoverRule {
  readonly graceMs: number;
  /** The attempt counts as running only while its first process is. */
  readonly leaderOnly: boolean;
}

interface Candidate extends ProcessFacts {
  readonly environment: readonly string[];
}

/** The pid of a leader that has exited is still the number of its session. */
export function leaderOf(pid: number): Leader {
  return { pid, started: findProcess(pid)?.started ?? '', boot: bootId() };
}

/** Ends the commands that an earlier daemon left running, and resolves with how many there were. */
export async function endLeftovers(
  database: Database,
  attempts: AttemptTable,
  ruleFor: (job: string) => LeftoverRule | undefined,
): Promise<number> {
  const records = [...attempts.all()];
  if (records.length === 0) return 0;
  const ownSession = findProcess(process.pid)?.session;
  const oldestFirst = liveProcesses()
    .filter(({ session }) => session > 1 && session !== ownSession)
    .map((facts) => ({ ...facts, environment: environmentOf(facts.pid) }))
    .sort((a, b) => Number(a.started) - Number(b.started));
  const endings = records.flatMap(([id, record]) => {
    const { graceMs = DEFAULT_GRACE_MS, leaderOnly = false } = ruleFor(record.job) ?? {};
    const found = oldestFirst.find(
      (each) => isLeader(each, record) || (!leaderOnly && isMember(each, id, record)),
    );
    return found ? [new ProcessGroup(found.session).end(graceMs)] : [];
  });
  await Promise.all(endings);
  database.write((tx) => records.map(([id]) => attempts.end(tx, id))).catch(() => {});
  return endings.length;
}

function isLeader({ pid, started }: Candidate, { leader }: AttemptRecord): boolean {
  return leader?.pid === pid && leader.started === started && leader.boot === bootId();
}

/**
 * A process that has made a session of its own has the same variables, and has asked to stay. If the
 * crash came before the leader was noted, the oldest process is the best witness of the session.
 */
function isMember(
  { session, environment }: Candidate,
  id: string,
  { attempt, leader }: AttemptRecord,
): boolean {
  return (
    (!leader || leader.pid === session) &&
    environment.includes(`LOOPD_RUN_ID=${id}`) &&
    environment.includes(`LOOPD_ATTEMPT=${attempt}`)
  );
}
