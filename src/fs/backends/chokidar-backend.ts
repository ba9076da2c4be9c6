import { readFileSync, realpathSync, type Stats } from 'node:fs';
import { basename, dirname } from 'node:path';
import { type FSWatcher, watch } from 'chokidar';
import type { LoopdError } from '../../looper/errors.js';
import { isWithin } from '../file-facts.js';
import { FsEvent } from '../fs-event.js';
import type { BackendWatch, WatchBackend, WatchSink, WatchSpec } from './backend.js';
import { TreeMirror } from './tree-mirror.js';
import { symlinkLoop, watchProblem } from './watch-problems.js';

const POLLING_MS = 100;
/** How long a vanished path waits for the other half of a move. */
const PAIRING_MS = { chokidar: 50, polling: 3 * POLLING_MS };

const { CREATE, MODIFY, CLOSE_WRITE, DELETE, DELETE_SELF, MOVE } = FsEvent;

/** The portable backends: on the system's own notifications, or on polling. */
export class ChokidarBackend implements WatchBackend {
  readonly name: 'chokidar' | 'polling';
  readonly events = CREATE | MODIFY | CLOSE_WRITE | DELETE | DELETE_SELF | MOVE;

  constructor(name: 'chokidar' | 'polling') {
    this.name = name;
  }

  async watch(spec: WatchSpec, sink: WatchSink): Promise<BackendWatch> {
    const tree = new ChokidarWatch(this.name, spec, sink);
    await tree.start();
    return tree;
  }
}

/**
 * Node drops the kernel's notice of an overflow. But it reads the whole queue in one turn of the
 * event loop, so a turn with about a queue's worth of events gives one away.
 */
const overflow = {
  watches: new Set<ChokidarWatch>(),
  threshold: queueLength() / 2,
  seen: 0,
  count(): void {
    if (overflow.seen++ > 0) return;
    setImmediate(() => {
      if (overflow.seen >= overflow.threshold) for (const each of overflow.watches) each.rescan();
      overflow.seen = 0;
    });
  },
};

function queueLength(): number {
  try {
    return Number(readFileSync('/proc/sys/fs/inotify/max_queued_events', 'utf8'));
  } catch {
    return Infinity;
  }
}

function resolveRoot({ path, mask }: WatchSpec): string {
  try {
    return mask & FsEvent.DONT_FOLLOW ? path : realpathSync.native(path);
  } catch {
    return path;
  }
}

class ChokidarWatch implements BackendWatch {
  readonly #name: 'chokidar' | 'polling';
  readonly #spec: WatchSpec;
  readonly #sink: WatchSink;
  readonly #root: string;
  readonly #mirror: TreeMirror;
  readonly #warned = new Set<string>();
  #watcher: FSWatcher | undefined;
  #rescans: Promise<void> = Promise.resolve();
  #closed = false;

  constructor(name: 'chokidar' | 'polling', spec: WatchSpec, sink: WatchSink) {
    this.#name = name;
    this.#spec = spec;
    this.#sink = sink;
    this.#root = resolveRoot(spec);
    const event: WatchSink['event'] = (mask, dir, name, cookie, scanned) => {
      // A watched file goes by the name that it was given, not by that of a link's target.
      const isRoot = !isWithin(dir, this.#root);
      if (isRoot) sink.event(mask, dirname(spec.path), basename(spec.path), cookie, scanned);
      else sink.event(mask, this.#asGiven(dir), name, cookie, scanned);
    };
    this.#mirror = new TreeMirror(this.#root, { ...sink, event }, spec.settleMs, PAIRING_MS[name]);
  }

  async start(): Promise<void> {
    const [limit] = (await this.#scan()).filter(({ code }) => code === 'WATCH_LIMIT');
    if (limit) {
      await this.close();
      throw limit;
    }
    this.#mirror.reporting = true;
    if (this.#name === 'chokidar') overflow.watches.add(this);
  }

  rescan(): void {
    this.#sink.event(FsEvent.Q_OVERFLOW, this.#spec.path, '', 0, false);
    this.#rescans = this.#rescans.then(async () => {
      await this.#watcher?.close();
      if (this.#closed) return;
      this.#mirror.scanning = true;
      await this.#scan();
      for (const path of [...this.#mirror.paths]) if (!this.#closed) this.#mirror.look(path);
      this.#mirror.scanning = false;
    });
  }

  setMask(): void {}

  async close(): Promise<void> {
    this.#closed = true;
    overflow.watches.delete(this);
    await this.#rescans;
    await this.#watcher?.close();
    this.#mirror.close();
  }

  /** Starts a watcher, and resolves with the problems that it met on the way to being ready. */
  #scan(): Promise<LoopdError[]> {
    const problems: LoopdError[] = [];
    const watcher = watch(this.#root, {
      backend: this.#name === 'polling' ? 'polling' : 'auto',
      pollingInterval: POLLING_MS,
      pollingBinaryInterval: POLLING_MS,
      ...(this.#spec.recursive ? {} : { depth: 0 }),
      ignored: (path, stats) => this.#ignores(path, stats),
      followSymlinks: false,
      alwaysStat: true,
      atomic: false,
    });
    this.#watcher = watcher;
    watcher.on('all', (kind, path, stats) => {
      if (this.#closed || !isWithin(path, this.#root)) return;
      const loop = kind === 'add' && stats?.isSymbolicLink() && symlinkLoop(path);
      if (loop) this.#warn(loop);
      this.#mirror.look(path, stats);
    });
    if (this.#name === 'chokidar') watcher.on('raw', overflow.count);
    watcher.on('error', (error) => {
      const problem = watchProblem((error as NodeJS.ErrnoException).path ?? this.#root, error);
      if (!this.#mirror.reporting) problems.push(problem);
      if (this.#mirror.reporting || problem.code !== 'WATCH_LIMIT') this.#warn(problem);
    });
    return new Promise((resolve) => watcher.once('ready', () => resolve(problems)));
  }

  #ignores(path: string, stats: Stats | undefined): boolean {
    if (path === this.#root || !isWithin(path, this.#root)) return false;
    if (stats) return this.#spec.ignore?.(this.#asGiven(path), stats.isDirectory()) ?? false;
    return false;
  }

  #asGiven(path: string): string {
    return this.#spec.path + path.slice(this.#root.length);
  }

  #warn(problem: LoopdError): void {
    if (this.#warned.has(problem.message)) return;
    this.#warned.add(problem.message);
    this.#sink.warning(problem);
  }
}
