// What every kind of history has: a rig, seeded choices, a disk with moods, and a log.
import assert from 'node:assert/strict';
import { Rig } from '../rig.js';
import { SimulatedDisk } from '../simulated-disk.js';

const STEPS = 120;
/** The share of commits that are slow, and that are refused. */
const MOODS = [
  [0, 0],
  [0, 0],
  [1, 0],
  [0.5, 0],
  [0, 0.3],
  [0, 1],
  [0.5, 0.3],
];

export class Player {
  log = [];
  rig = new Rig();
  errors = [];
  /** The codes with which a request may be refused. */
  refusals = ['STORE_FAILED', 'WRONG_STATE', 'NOT_RUNNING'];
  /** How long a slow flush can take. */
  flushTimes = [20, 300, 1500];
  #state;
  #mood = MOODS[0];

  constructor(seed) {
    this.#state = Math.imul(seed, 0x9e3779b1) || 1;
  }

  /** Resolves with nothing if the engine has kept its promises, and otherwise with what happened. */
  static async play(seed) {
    const history = new this(seed);
    try {
      await history.play();
      return undefined;
    } catch (error) {
      return { error, log: history.log };
    }
  }

  /**
   * Throws after the first step that breaks a promise.
   * @param settled The share of steps after which the engine may finish what it is doing.
   */
  async takeSteps(weights, settled) {
    const steps = weights.flatMap(([weight, step]) => Array(weight).fill(step));
    for (let i = 0; i < STEPS; i++) {
      await this.pick(steps)();
      if (this.random() < settled) await this.rig.settle();
      if (this.errors.length > 0) throw this.errors[0];
    }
  }

  /** The engine may have complained of a full disk, and of nothing else. */
  checkTroubles() {
    assert.deepEqual(
      this.rig.troubles.filter((text) => !text.includes('No space left')),
      [],
    );
  }

  newDisk(onRefusal = () => {}) {
    const disk = new SimulatedDisk();
    disk.nextFlush = () => {
      const [slow, refused] = this.#mood;
      const ms = this.random() < slow ? this.pick(this.flushTimes) : 0;
      const isRefused = this.random() < refused;
      if (isRefused) onRefusal();
      if (ms || isRefused) this.note(`a flush of ${ms} ms${isRefused ? ' is refused' : ''}`);
      return { ms, isRefused };
    };
    return disk;
  }

  changeMood() {
    this.#mood = this.pick(MOODS);
  }

  mendDisk() {
    this.#mood = MOODS[0];
  }

  /** Nothing waits for the answer, so that requests overlap with all else. */
  request(what, answer, onAnswer = () => {}, onRefusal = () => {}) {
    this.note(what);
    answer.then(
      (run) => {
        this.note(`${what}: ${run?.id ?? run ?? 'done'} ${run?.state ?? ''}`);
        this.check(() => onAnswer(run));
      },
      (error) => {
        this.note(`${what}: ${error.code}`);
        if (!this.refusals.includes(error.code)) this.errors.push(error);
        this.check(() => onRefusal(error));
      },
    );
  }

  /** An error that was thrown into the engine would pass for a failed run. */
  check(assertion) {
    try {
      assertion();
    } catch (error) {
      if (this.errors.length === 0) this.note(`BROKEN: ${error.message}`);
      this.errors.push(error);
    }
  }

  note(text) {
    this.log.push(`${this.rig.clock.now()}\t${text}`);
  }

  random() {
    this.#state ^= this.#state << 13;
    this.#state ^= this.#state >>> 17;
    this.#state ^= this.#state << 5;
    return (this.#state >>> 0) / 2 ** 32;
  }

  pick(choices) {
    return choices[Math.floor(this.random() * choices.length)];
  }
}
