import { withoutPayload } from '../engine/runs/run-queue.js';
import { type PendingTimer, runEvery } from '../engine/time/timers.js';
import type { Signal, Subscription } from '../index.js';
import type { Notice, SubscribeOptions } from './protocol/notices.js';
import type { Run } from './protocol/trigger-event.js';
import type { Notify } from './socket/caller.js';

export interface NoticeSources {
  /** One change of a run may come by several of them. */
  readonly runs: readonly { connect(slot: (run: Run) => void): Subscription }[];
  readonly logLines: Signal<[json: string]> | undefined;
  /** Texts that change when a job does, and when the daemon does. */
  glance(): Promise<{ jobs: ReadonlyMap<string, string>; daemon: string }>;
}

interface Subscriber extends SubscribeOptions {
  readonly notify: Notify;
  hasMissed: boolean;
}

const GLANCE_MS = 1000;

/** Tells subscribers what changes. It listens to nothing while there are none, and keeps no notice. */
export class Subscribers {
  readonly #sources: NoticeSources;
  readonly #all = new Set<Subscriber>();
  readonly #told = new WeakSet<Run>();
  #listening: Subscription[] = [];
  #timer: PendingTimer | undefined;
  #seen: Awaited<ReturnType<NoticeSources['glance']>> | undefined;

  constructor(sources: NoticeSources) {
    this.#sources = sources;
  }

  /** Call it before the first `add`, so that changes count from then. */
  async prepare(): Promise<void> {
    if (this.#all.size === 0) this.#seen = await this.#sources.glance();
  }

  /** Returns the function that ends the subscription. */
  add(options: SubscribeOptions, notify: Notify): () => void {
    const subscriber = { ...options, notify, hasMissed: false };
    if (this.#all.size === 0) this.#listen();
    this.#all.add(subscriber);
    return () => {
      this.#all.delete(subscriber);
      if (this.#all.size === 0) this.close();
    };
  }

  /** Finds the changes that nothing signals. It is done each second in any case. */
  async look(): Promise<void> {
    if (this.#all.size === 0) return;
    const now = await this.#sources.glance();
    const before = this.#seen;
    this.#seen = now;
    for (const subscriber of this.#all) this.#sendMissed(subscriber);
    if (now.daemon !== before?.daemon) this.#tell({ type: 'daemon' }, () => true);
    for (const [job, facts] of now.jobs) {
      if (facts !== before?.jobs.get(job)) this.tellOfJob(job);
    }
  }

  tellOfJob(job: string): void {
    this.#tell({ type: 'job', job }, (subscriber) => (subscriber.job ?? job) === job);
  }

  close(): void {
    this.#all.clear();
    this.#timer?.cancel();
    for (const subscription of this.#listening.splice(0)) subscription.close();
  }

  #listen(): void {
    const { runs, logLines } = this.#sources;
    this.#timer = runEvery(GLANCE_MS, () => this.look());
    this.#listening = [
      ...runs.map((signal) => signal.connect((run) => this.#tellOfRun(run))),
      ...(logLines ? [logLines.connect((json) => this.#tellOfLine(json))] : []),
    ];
  }

  #tellOfRun(run: Run): void {
    if (this.#told.has(run)) return;
    this.#told.add(run);
    this.#tell({ type: 'run', run: withoutPayload(run) }, (each) =>
      concerns(each, run.job, run.id),
    );
  }

  #tellOfLine(json: string): void {
    if (!json.includes('"run":"') || ![...this.#all].some(({ output }) => output)) return;
    const { job, run, stream = 'log', msg: text, time } = JSON.parse(json);
    const notice = { type: 'output', job, run, stream, text, time } as const;
    this.#tell(notice, (each) => each.output === true && concerns(each, job, run));
  }

  #tell(notice: Notice, isWanted: (subscriber: Subscriber) => boolean): void {
    for (const subscriber of this.#all) {
      if (!isWanted(subscriber)) continue;
      this.#sendMissed(subscriber);
      subscriber.hasMissed ||= !subscriber.notify(notice);
    }
  }

  #sendMissed(subscriber: Subscriber): void {
    if (subscriber.hasMissed) subscriber.hasMissed = !subscriber.notify({ type: 'missed' });
  }
}

function concerns(subscriber: Subscriber, job: string, run: string): boolean {
  return (subscriber.job ?? job) === job && (subscriber.run ?? run) === run;
}
