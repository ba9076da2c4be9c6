import type { Worker } from 'node:worker_threads';
import { ACTIVITY_BYTES, Activity } from '../runtime/activity.js';
import { runtime } from '../runtime/thread-runtime.js';
import { timeline } from '../time/timeline.js';
import { Link } from '../transport/link.js';
import { createChannel } from '../wire/channel.js';
import { type Launch, launchWorker } from './launch.js';
import { isNode } from './toolchain.js';
import { receiveOutput } from './worker-output.js';
import type { WorkerSettings } from './worker-settings.js';

export type ThreadOptions = Pick<Launch, 'capacity' | 'firstModule' | 'alone'>;

/** One life of a worker. Its link takes events from the start, before the thread is running. */
export class WorkerThread {
  readonly link: Link;
  readonly memory = new SharedArrayBuffer(ACTIVITY_BYTES);
  readonly activity = new Activity(this.memory);
  startedAt = 0;
  /** By the system's wall clock, to compare with the times of files. */
  launchedAt = Infinity;
  /** How many events that were posted on it a close has dropped. Only a supervisor is told. */
  dropped = 0;
  readonly #launch: Launch;
  readonly #settings: WorkerSettings;
  readonly #onExit: (cause: unknown) => void;
  #worker: Worker | undefined;
  #release = () => {};
  #terminated = false;

  /** @param onExit Gets no cause if the worker left of its own accord. */
  constructor(options: ThreadOptions, settings: WorkerSettings, onExit: (cause: unknown) => void) {
    const [near, end] = createChannel();
    const finished = new Int32Array(new SharedArrayBuffer(4));
    const unreadOutput = new Int32Array(new SharedArrayBuffer(4));
    const { supervisor } = settings;
    this.#launch = {
      ...options,
      name: runtime.newThreadName(),
      end,
      finished,
      activity: this.memory,
      unreadOutput: isNode ? unreadOutput : undefined,
      isSupervised: supervisor !== undefined,
    };
    this.#settings = settings;
    this.#onExit = onExit;
    this.link = new Link(this.#launch.name, near);
    const { notices } = this.link;
    notices.printed = receiveOutput(unreadOutput, supervisor?.onOutput);
    notices.failed = (...error) => queueMicrotask(() => supervisor?.onError(...error));
    notices.dropped = (count) => {
      this.dropped += count;
    };
    Link.to(runtime.identity.root)?.connectPeers(this.link);
    Link.track(runtime.identity.name, near, this.link.thread, this.memory);
    this.link.onEnded = () => {
      // Only its exit says how, so this thread stays busy until then.
      runtime.hold();
      this.#release = () => runtime.release();
      this.link.onEnded = () => {};
    };
  }

  start(): void {
    this.startedAt = timeline.now();
    this.launchedAt = Date.now();
    let thrown: unknown;
    try {
      this.#worker = launchWorker(this.#launch, this.#settings);
    } catch (error) {
      queueMicrotask(() => this.#onExit(error));
      return;
    }
    this.#worker.on('error', (error) => {
      thrown ??= error;
    });
    this.#worker.once('exit', (code) => {
      this.#worker = undefined; // A reference that a user keeps would keep its streams.
      this.#release();
      if (this.#terminated) return;
      const finished = Atomics.load(this.#launch.finished, 0) === 1;
      const cause = finished ? undefined : (thrown ?? exitError(code));
      this.link.readToEnd(() => this.#onExit(cause));
    });
  }

  /**
   * Stops the thread wherever it is, and `onExit` is not called. One that is blocked in a system call ends when that returns.
   */
  terminate(): void {
    this.#terminated = true;
    this.#worker?.unref();
    void this.#worker?.terminate();
  }
}

function exitError(code: number): Error {
  return Object.assign(new Error(`it exited with code ${code}`), { code: 'THREAD_EXITED' });
}
