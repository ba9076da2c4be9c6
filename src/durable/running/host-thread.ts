import { LoadError } from '../../base/errors.js';
import { installationStamp, isLostToInstaller } from '../../base/installation.js';
import { PassingSet } from '../../base/passing-set.js';
import { runAtDeadline } from '../../engine/time/timers.js';
import { type HandlerRef, WorkerLooper, type WorkerLooperOptions } from '../../index.js';
import type { ClassFacts } from '../handler/class-facts.js';
import type { Directory } from '../handler/directory.js';
import type { InstanceHost, Report, Task } from '../handler/instance-host.js';
import { decodeError } from '../values/stored-errors.js';
import type { Ending, Errand, HostedClass, Listener, Place } from './place.js';

type Supervised = ReturnType<typeof WorkerLooper.supervise>;

interface Host {
  readonly ref: HandlerRef<InstanceHost>;
  readonly supervised: Supervised;
  readonly facts: ClassFacts;
  /** The last that it was sent. */
  directory?: Directory;
}

interface Pending extends Listener {
  /** Absent while the class is loading. */
  call?: ReturnType<Supervised['call']>;
}

export interface ThreadOptions extends Pick<WorkerLooperOptions, 'supervisor'> {
  onDeath(error: Error): void;
  /** A class has been loaded on a thread. */
  onLoaded?(host: Pick<Supervised, 'loadedCode'>): void;
}

const LOADING_MS = 60_000;
const CLOSING_MS = 5000;

/** A worker thread, with a host for each class that has had a task there. It is never restarted. */
export class HostThread implements Place {
  isRetired = false;
  readonly #looper: WorkerLooper;
  readonly #onLoaded: ThreadOptions['onLoaded'];
  readonly #installation = installationStamp();
  readonly #loading = new Map<HostedClass, Promise<Host>>();
  readonly #hosts = new Map<HostedClass, Host>();
  readonly #pending = new PassingSet<Pending>();
  #onEmpty = () => {};
  #gone: Promise<void> | undefined;

  constructor({ supervisor, onDeath, onLoaded }: ThreadOptions) {
    this.#onLoaded = onLoaded;
    this.#looper = new WorkerLooper({
      supervisor,
      onDeath: (error) => {
        // One that dies as it loads a class is that class's fault, and its loading says so.
        if (this.#hosts.size > 0) onDeath(error);
        const started = this.#withdrawWaiting();
        for (const each of started)
          this.#end(each, { kind: 'died', error, wasAlone: started.length === 1 });
      },
    });
  }

  get load(): number {
    return this.#pending.size;
  }

  async describe(hosted: HostedClass): Promise<ClassFacts> {
    return (await this.#hostOf(hosted)).facts;
  }

  run(hosted: HostedClass, task: Task, { onStart, onEnd }: Listener): Errand {
    const pending: Pending = { onStart, onEnd };
    const host = this.#hosts.get(hosted);
    this.#pending.add(pending);
    if (host) this.#send(host, hosted, task, pending);
    else
      this.#hostOf(hosted).then(
        (loaded) => this.#pending.has(pending) && this.#send(loaded, hosted, task, pending),
        (error) => {
          void this.retire(); // A thread keeps the failure of an import.
          this.#end(pending, { kind: 'unloadable', error });
        },
      );
    return {
      stop: (abort) => {
        if (!pending.call || pending.call.withdraw()) this.#end(pending, { kind: 'withdrawn' });
        else if (this.#pending.has(pending))
          this.#hosts.get(hosted)?.ref.postEvent('abort', { ...abort, key: task.key });
      },
      cutOff: () => {
        void this.#looper.close({ drain: false, timeout: 0 });
        for (const each of this.#withdrawWaiting()) this.#end(each, { kind: 'cut off' });
      },
    };
  }

  drop(hosted: HostedClass, keys: readonly string[]): void {
    if (!this.isRetired) this.#hosts.get(hosted)?.ref.postEvent('drop', keys);
  }

  retire(): Promise<void> {
    this.isRetired = true;
    this.#gone ??= new Promise<void>((resolve) => {
      this.#onEmpty = resolve;
      if (this.#pending.size === 0) resolve();
    }).then(() =>
      this.#looper.close({ drain: false, timeout: this.#hosts.size > 0 ? CLOSING_MS : 0 }),
    );
    return this.#gone;
  }

  #hostOf(hosted: HostedClass): Promise<Host> {
    const loading = this.#loading.get(hosted) ?? this.#load(hosted);
    this.#loading.set(hosted, loading);
    return loading;
  }

  async #load(hosted: HostedClass): Promise<Host> {
    const { name, source, args } = hosted;
    let refuse = (_error: Error) => {};
    const tooLate = new Promise<never>((_, reject) => {
      refuse = reject;
    });
    const limit = runAtDeadline(LOADING_MS, () =>
      refuse(new LoadError(`${name} did not load within a minute`)),
    );
    try {
      const spawning = this.#looper.spawnHost<InstanceHost>(source, name, [name, args]);
      const ref = await Promise.race([spawning, tooLate]);
      const supervised = WorkerLooper.supervise(ref);
      const facts = await ref.call('describe');
      const host = { ref, supervised, facts };
      this.#onLoaded?.(supervised);
      this.#hosts.set(hosted, host);
      return host;
    } finally {
      limit.cancel();
    }
  }

  #send(host: Host, hosted: HostedClass, task: Task, pending: Pending): void {
    // The files can have changed since the first thread loaded them.
    if (!host.facts.methods.includes(task.method)) {
      const error = new LoadError(`${hosted.name} on disk no longer has the method ${task.method}`);
      queueMicrotask(() => this.#end(pending, { kind: 'unloadable', error }));
      return;
    }
    const directory = hosted.directory();
    if (host.directory !== directory) {
      host.directory = directory;
      host.ref.postEvent(
        'setDirectory',
        directory.map(({ name, className, module, methods }) => ({
          name,
          className,
          module,
          methods,
        })),
      );
    }
    pending.call = host.supervised.call('run', task, pending.onStart);
    pending.call.result.then(
      (report) => this.#end(pending, this.#endingOf(report as Report)),
      // A death or a close has dealt with it already.
      (error) => this.#end(pending, { kind: 'died', error, wasAlone: false }),
    );
  }

  /** A method that misses a module which an upgrade has taken away gets a thread with the new files. */
  #endingOf(report: Report): Ending {
    const error = 'error' in report ? decodeError(report.error, []) : undefined;
    if (!error || !isLostToInstaller(error, this.#installation))
      return { kind: 'reported', report };
    void this.retire();
    return { kind: 'unloadable', error };
  }

  /** For a thread that is gone. Returns the tasks that had started. */
  #withdrawWaiting(): Pending[] {
    void this.retire();
    const sent = [...this.#pending].filter(({ call }) => call);
    const started = sent.filter(({ call }) => !call?.withdraw());
    // Those of a class that was loading go elsewhere too, unless no class has loaded here.
    for (const each of this.#hosts.size > 0 ? [...this.#pending] : sent)
      if (!started.includes(each)) this.#end(each, { kind: 'withdrawn' });
    return started;
  }

  #end(pending: Pending, ending: Ending): void {
    if (!this.#pending.delete(pending)) return;
    pending.onEnd(ending);
    if (this.#pending.size === 0) this.#onEmpty();
  }
}
