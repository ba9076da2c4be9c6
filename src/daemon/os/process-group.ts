import { delay, runAfter } from '../../engine/time/timers.js';
import { isSeenInGroup, type ProcessFacts, signalGroup } from './process-table.js';
import { listSession } from './shared-listing.js';

/** The usual time between SIGTERM and SIGKILL. */
export const DEFAULT_GRACE_MS = 5000;

const LONGEST_POLL_MS = 250;

/**
 * The processes of one command, whose first leads a group and a session. Left alone, the command
 * lasts as long as that group. Once it is told to end, so are the other groups of the session, which
 * `timeout` and a shell's job control make.
 */
export class ProcessGroup {
  readonly #id: number;
  #isEnding = false;
  #isKilling = false;
  /** Once the session has been seen empty, its number may be a stranger's. */
  #isSessionGone = false;
  /** While this one lives, there is no need to look for others. */
  #member: ProcessFacts | undefined;
  #pollMs = 2;

  constructor(id: number) {
    this.#id = id;
  }

  /** Resolves when no process is left. Only a parent is told of an exit, so it has to look. */
  async ended(): Promise<void> {
    while (await this.#isAlive()) {
      await delay(this.#pollMs);
      this.#pollMs = Math.min(2 * this.#pollMs, LONGEST_POLL_MS);
    }
  }

  /** Sends SIGTERM to the whole session, then SIGKILL to whatever is left after `graceMs`. */
  async end(graceMs: number): Promise<void> {
    this.#isEnding = true;
    this.#pollMs = 2;
    if (this.#isSessionGone) return;
    if (graceMs === 0) signalGroups([this.#id], 'SIGTERM', 'SIGKILL');
    // Listed first, so that what a trap starts in order to clean up is left its time. A stopped
    // process would never see SIGTERM without SIGCONT.
    signalGroups([this.#id, ...groupsOf(await this.#list())], 'SIGTERM', 'SIGCONT');
    const timer = runAfter(graceMs, () => {
      this.#isKilling = true;
      if (!this.#isSessionGone) signalGroups([this.#id], 'SIGKILL');
      return this.#list();
    });
    await this.ended();
    timer.cancel();
  }

  async #isAlive(): Promise<boolean> {
    if (!this.#isEnding && !signalGroup(this.#id, 0)) return false;
    // Without an init process to reap them, orphans stay in the group as zombies.
    const known = this.#isKilling ? undefined : this.#member;
    if (known && isSeenInGroup(known.pid, known.group)) return true;
    const members = await this.#list();
    this.#member = members.find(({ group }) => this.#isEnding || group === this.#id);
    return this.#member !== undefined;
  }

  /** Past the grace, it kills what it finds, since a group can be made after any one look. */
  async #list(): Promise<readonly ProcessFacts[]> {
    const members = this.#isSessionGone ? [] : await listSession(this.#id);
    this.#isSessionGone ||= members.length === 0;
    if (this.#isKilling) signalGroups(groupsOf(members), 'SIGKILL');
    return members;
  }
}

function groupsOf(members: readonly ProcessFacts[]): number[] {
  return members.map(({ group }) => group);
}

function signalGroups(groups: readonly number[], ...signals: NodeJS.Signals[]): void {
  for (const group of new Set(groups)) for (const signal of signals) signalGroup(group, signal);
}
