import { inspect } from 'node:util';
import { LoadError, messageOf } from '../../base/errors.js';
import { redirectErrors } from '../../base/print-error.js';
import { targetOf } from '../handler-ref.js';
import { Looper } from '../looper.js';
import type { Mailbox } from '../queue/mailbox.js';
import { Activity } from '../runtime/activity.js';
import { runtime } from '../runtime/thread-runtime.js';
import { exportMailbox } from '../transport/exported-handlers.js';
import { Link } from '../transport/link.js';
import { type Address, PROTOCOL_VERSION, type SpawnRequest } from '../transport/protocol.js';
import { FileWrites } from './file-writes.js';
import { setup, type WorkerSetup } from './launch.js';
import { listModules } from './list-modules.js';
import { loadClass, loading } from './load-class.js';
import { isNode } from './toolchain.js';
import { sendOutput } from './worker-output.js';

/** Starts serving this thread if loopd started it, and no other copy of loopd has. */
export function serveIfWorker(): void {
  if (!setup || setup.claimed) return;
  if (setup.protocol !== PROTOCOL_VERSION) {
    throw new LoadError(
      'The handler and its spawner use versions of loopd that cannot talk. Install one',
    );
  }
  setup.claimed = true;
  new WorkerHost(setup);
}

/** The worker's side of a `WorkerLooper`. */
class WorkerHost {
  readonly #setup: WorkerSetup;
  readonly #link: Link;
  readonly #mailboxes = new Set<Mailbox>();
  readonly #activity: Activity;
  readonly #writes = isNode ? new FileWrites(() => this.#onWritten()) : undefined;
  #onWritten = runtime.wake;
  #flushing: Promise<void> | undefined;
  #isExiting = false;

  constructor(setup: WorkerSetup) {
    this.#setup = setup;
    runtime.becomeWorker(
      { name: setup.name, root: setup.root, capacityWords: setup.capacity.words },
      { hasUnflushedOutput: () => Boolean(this.#flushOutput() ?? this.#writes?.mustWait()) },
    );
    loading.above = setup.loadingAbove;
    loading.here.add(setup.firstModule);
    this.#activity = new Activity(setup.activity);
    Looper.setCurrent(new Looper({ capacity: setup.capacity.events }, this.#activity));

    this.#link = new Link(setup.owner, setup.end);
    this.#link.commands.spawn = (request) => this.#spawn(request);
    this.#link.commands.shutDown = (drain) => this.#shutDown(drain);
    this.#link.commands.listModules = listModules;
    setup.end.port.ref();

    const { outbox } = this.#link;
    if (setup.unreadOutput) sendOutput(outbox, setup.unreadOutput);
    if (setup.isSupervised) {
      redirectErrors((where, error) =>
        outbox.notify('failed', where, messageOf(error), inspect(error)),
      );
    }
  }

  async #spawn({ id, location, args, board }: SpawnRequest): Promise<Address> {
    // After a restart, events for the handler are already waiting behind this request.
    const isRestart = board !== undefined;
    if (isRestart) this.#link.suspended = true;
    try {
      const Class = await loadClass(location);
      const mailbox = targetOf(new Class(...args)) as Mailbox;
      this.#mailboxes.add(mailbox);
      void mailbox.whenClosed.then(() => {
        this.#mailboxes.delete(mailbox);
        if (this.#setup.alone) void this.#exit();
      });
      if (isRestart) this.#link.suspended = false;
      return exportMailbox(mailbox, id, board);
    } catch (error) {
      if (!isRestart) throw error;
      // Another death: those events are then counted as not run.
      return new Promise(() =>
        setImmediate(() => {
          throw error;
        }),
      );
    } finally {
      runtime.wake();
    }
  }

  #shutDown(drain: boolean): void {
    if (this.#setup.isSupervised) this.#link.outbox.notify('dropped', this.#dropEvents(drain));
    const closing = [...this.#mailboxes].map((mailbox) => mailbox.close(drain, Infinity));
    void Promise.all(closing).then(() => this.#exit());
  }

  /** Drops what a close would, and returns how many events that was. */
  #dropEvents(drain: boolean): number {
    const mailboxes = [...this.#mailboxes];
    if (drain) return mailboxes.reduce((sum, { backlog }) => sum + backlog.dropFuture(), 0);
    const before = this.#activity.ownPending;
    for (const mailbox of mailboxes) void mailbox.close(false, Infinity);
    return before - this.#activity.ownPending;
  }

  async #exit(): Promise<void> {
    if (this.#isExiting) return;
    this.#isExiting = true;
    this.#writes?.renew();
    if (this.#writes?.mustWait()) {
      await new Promise<void>((resolve) => {
        this.#onWritten = resolve;
      });
    }
    await this.#flushOutput();
    await new Promise(setImmediate); // Lets the last answers be sent.
    Atomics.store(this.#setup.finished, 0, 1);
    process.exit(0);
  }

  /** Output waits here while the other thread has no room for it, and is lost at an exit. */
  #flushOutput(): Promise<void> | undefined {
    const unflushed = [process.stdout, process.stderr].filter(
      (stream) => stream.writableLength > 0,
    );
    if (unflushed.length === 0) return undefined;
    const flush = (stream: NodeJS.WriteStream) => new Promise((done) => stream.write('', done));
    this.#flushing ??= Promise.all(unflushed.map(flush)).then(() => {
      this.#flushing = undefined;
      runtime.wake();
      return this.#flushOutput();
    });
    return this.#flushing;
  }
}
