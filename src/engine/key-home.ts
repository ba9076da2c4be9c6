import { LoopdError } from '../base/errors.js';
import type { LocalParts } from './local/local-parts.js';
import { Spool } from './redis/keys/spool.js';
import { describeFleet, type RedisConfig } from './redis/redis-config.js';
import { areAllShared, type FindSharing, type IsShared, MOVE_MARK } from './runs/key-moves.js';
import { JobState } from './store/job-state.js';

interface Fleet {
  readonly description: string;
  /** Only this is compared, since a server's address can change. */
  readonly prefix: string;
}

const MARK = 'fleet';
const MOST_KEYS_CHECKED = 200;

/** Where a folder's keys are: in the folder, or in a fleet. It keeps them from being split by a change of settings. */
export class KeyHome {
  readonly #parts: LocalParts;
  readonly #marks: JobState;
  #config: RedisConfig | undefined;

  constructor(parts: LocalParts) {
    this.#parts = parts;
    this.#marks = new JobState(parts.database, '');
  }

  /** Throws if what this folder has begun to give one fleet would go to another. */
  use(config: RedisConfig): void {
    const [before, { prefix }] = [this.#fleet, config];
    const unfinished = this.#isMoving ? 'an interrupted move' : this.#waitingPosts;
    if (before && before.prefix !== prefix && unfinished)
      throw new LoopdError(
        'BAD_STATE',
        `This machine has ${unfinished} for ${before.description}. Use that prefix, and not "${prefix}", until Redis has it all`,
      );
    this.#config = config;
  }

  /** Call it before the fleet is given anything. */
  async settle(): Promise<void> {
    if (!this.#config) return;
    const [description, { prefix }] = [describeFleet(this.#config), this.#config];
    if (description !== this.#fleet?.description) await this.#note({ description, prefix });
  }

  /**
   * Throws unless the keys of these jobs are where their events would run.
   *
   * @param stateDir Give it if the command that moves them can have no config.
   */
  check(jobs: readonly string[], sharingOf: FindSharing, stateDir?: string): void {
    const fleet = this.#fleet;
    const prefix = (this.#config ?? fleet)?.prefix;
    const flags = stateDir && ` --state-dir ${stateDir} --redis URL --prefix ${prefix}`;
    const command = `"loopd move-to-redis${flags ?? ''}"`;
    if (this.#isMoving)
      throw new LoopdError(
        'BAD_STATE',
        `A move of this machine's keys to ${fleet?.description ?? 'Redis'} was interrupted. Finish it with ${command}`,
      );
    const stranded = this.#config ? jobs.filter((job) => this.#hasKeys(job, sharingOf(job))) : [];
    if (stranded.length > 0)
      throw new LoopdError(
        'BAD_STATE',
        `This machine has keys of ${stranded.join(', ')}, which the fleet would not see. Carry them over with ${command}`,
      );
    if (this.#config) void this.settle();
    else if (fleet && jobs.some((job) => !sharingOf(job))) this.#leave(fleet);
  }

  #leave({ description }: Fleet): void {
    const waiting = this.#waitingPosts;
    const also = waiting ? `. It also has ${waiting} for that` : '';
    this.#parts.log.logger.warn(
      {},
      `this folder has been used with ${description}. Without that, it has none of the keys that are there${also}`,
    );
    if (!waiting) void this.#note(undefined);
  }

  get #fleet(): Fleet | undefined {
    return this.#marks.get<Fleet>(MARK, '');
  }

  get #isMoving(): boolean {
    return this.#marks.get(MOVE_MARK, '') !== undefined;
  }

  get #waitingPosts(): string | undefined {
    const { size } = new Spool(this.#parts.database);
    return size === 0 ? undefined : `${size} waiting post${size === 1 ? '' : 's'}`;
  }

  #hasKeys(job: string, isShared: IsShared | undefined): boolean {
    const { runs } = this.#parts;
    if (!isShared) return runs.keys.slotsOf(job, '', 1).length > 0;
    return runs.keys.slotsOf(job, '', MOST_KEYS_CHECKED).some((slot) => {
      const { ids } = runs.keys.contentsOf(job, slot, MOST_KEYS_CHECKED);
      return ids.length > 0 && areAllShared(runs, ids, isShared);
    });
  }

  /** A full disk must not keep the machine from starting. */
  async #note(fleet: Fleet | undefined): Promise<void> {
    const marks = this.#marks;
    await this.#parts.database
      .write((tx) => (fleet ? marks.set(tx, MARK, '', fleet) : marks.delete(tx, MARK, '')))
      .catch(() => {});
  }
}
