import { statSync } from 'node:fs';
import { messageOf } from '../../../base/errors.js';
import { rebase } from '../../../base/files/file-facts.js';
import { fsPath } from '../../../base/files/raw-names.js';
import { FsEvent, maskNames, Notifier, type WatchEvent, WatchManager } from '../../../fs/index.js';
import type { TriggerJob } from '../trigger-job.js';
import type { Trigger, TriggerContext } from '../trigger-kind.js';
import type { JobFiles } from './files/job-files.js';
import type { JobWatch } from './files/job-watches.js';
import { type Departure, Moves } from './moves.js';
import { PathFilter } from './path-filter.js';
import { Volumes } from './volumes.js';
import type { WatchConfig } from './watch-config.js';
import { rawMask } from './watch-events.js';
import { WatchOutlet } from './watch-outlet.js';
import { WatchScans } from './watch-scans.js';
import { WrittenFiles } from './written-files.js';

const { CREATE, MODIFY, CLOSE_WRITE, DELETE, MOVED_FROM, MOVED_TO, MOVE, ISDIR } = FsEvent;

const { CARRIED_OFF } = WatchManager;

/** What is remembered of a watch whose first start is over. */
interface Seen {
  readonly catchUp: boolean;
}

/** Turns what happens under one path into a job's events. */
export class WatchTrigger implements Trigger, JobWatch {
  readonly config: WatchConfig;
  readonly #job: TriggerJob;
  readonly #files: JobFiles;
  readonly #raw: number;
  readonly #wants: { readonly move: boolean; readonly delete: boolean; readonly ledger: boolean };
  readonly #filter: PathFilter;
  readonly #manager: WatchManager;
  readonly #outlet: WatchOutlet;
  readonly #written: WrittenFiles | undefined;
  readonly #scans: WatchScans;
  readonly #volumes: Volumes | undefined;
  readonly #moves = new Moves((departure) => this.#onMoved(departure, undefined));
  readonly #folderScans = new Set<Promise<unknown>>();
  /** The job's watches that this one takes over from. */
  #predecessors: readonly WatchTrigger[];
  /** What happens between being prepared and being started. */
  #early: WatchEvent[] | undefined = [];
  /** The first half of the latest move in a volume, which deletes nothing and needs no `Moves`. */
  #lastMoved: WatchEvent | undefined;
  #id = 0;
  #delivering: Promise<void> | undefined;
  /** Another watch has been prepared in its place, and may have taken the last changes for old. */
  #mustFlush = false;

  private constructor(config: WatchConfig, context: TriggerContext<JobFiles>) {
    const { job, part: files, ownPaths, outgoing } = context;
    const { events, backend, settle, catchUp, initial } = config;
    const written = events.includes('written');
    this.config = config;
    this.#job = job;
    this.#files = files;
    this.#raw = rawMask(events);
    this.#wants = {
      move: events.includes('move'),
      delete: events.includes('delete'),
      ledger: written || catchUp || initial,
    };
    this.#filter = new PathFilter(config, ownPaths);
    this.#outlet = new WatchOutlet(config, job, files, () => this.seesCloses);
    this.#written = written
      ? new WrittenFiles(config, job, files, this.#filter, this.#outlet)
      : undefined;
    this.#scans = new WatchScans(config, files, this.#filter, this.#outlet, this.#written);
    this.#volumes =
      written || this.#wants.delete
        ? new Volumes(config, job, files, this.#filter, this.#outlet, this.#written)
        : undefined;
    this.#predecessors = outgoing
      .filter((other) => other instanceof WatchTrigger)
      .filter((other) => other.#job === job);
    const onWarning = ({ message }: Error) => job.warn(message);
    this.#manager = new WatchManager({ backend, settle, onWarning });
  }

  static async prepare(
    config: WatchConfig,
    context: TriggerContext<JobFiles>,
  ): Promise<WatchTrigger> {
    const trigger = new WatchTrigger(config, context);
    await trigger.#listen();
    // Between two watches on inotify, what the old one has not read comes to the new one.
    for (const other of trigger.#predecessors)
      other.#mustFlush ||= !(other.seesCloses && trigger.seesCloses);
    return trigger;
  }

  async start(): Promise<void> {
    const { path, catchUp, initial } = this.config;
    const [early, predecessors] = [this.#early ?? [], this.#predecessors];
    const wasCovered = (each: string) => predecessors.some((other) => other.covers(each));
    this.#early = undefined;
    this.#predecessors = [];
    this.#files.addWatch(this);
    const backend = this.#manager.getBackend(this.#id);
    this.#job.info(`watching ${path}`, { backend });
    const seen = this.#job.state.get<Seen>('watch', path);
    const findsNews = seen ? catchUp && seen.catchUp : initial;
    const stocked = this.#volumes?.start(findsNews, wasCovered);
    for (const event of early) {
      if (!wasCovered(event.path)) this.#onEvent(event);
      else if (!this.#volumes?.takes(event) && this.#isForWritten(event))
        this.#written?.onEvent(event, false);
    }
    await Promise.all([stocked, this.#catchUp(seen)]);
  }

  get seesCloses(): boolean {
    return this.#manager.getBackend(this.#id) === 'inotify';
  }

  covers(path: string): boolean {
    return this.#filter.covers(path);
  }

  isStaging(path: string): boolean {
    return this.#filter.isStaging(path);
  }

  problems(): string[] {
    const problems = this.#manager.getProblems(this.#id).map(({ message }) => message);
    return problems.length > 0 ? problems : whyUnusable(this.config.path);
  }

  close(): Promise<void> {
    if (this.#mustFlush) this.#manager.flush(this.#id);
    this.#outlet.freeze();
    this.#scans.stop();
    this.#files.watches.delete(this);
    return this.#files.during(this.#finish());
  }

  async #finish(): Promise<void> {
    const sawCloses = this.seesCloses;
    await this.#manager.close().catch((error) => this.#job.warn(error));
    await this.#delivering;
    if (this.#early) return;
    this.#moves.settleAll();
    await Promise.all([...this.#folderScans, this.#volumes?.compared]);
    this.#written?.close(sawCloses);
  }

  async #listen(): Promise<void> {
    const { path, recursive } = this.config;
    const { move, delete: deletes, ledger } = this.#wants;
    const own =
      (ledger ? CREATE | MODIFY | CLOSE_WRITE | DELETE | MOVE : 0) |
      (move ? MOVE : 0) |
      (deletes ? CREATE | MOVE : 0) |
      (this.#written ? FsEvent.EXCL_UNLINK : 0);
    // The first event that was asked for must be the one that ends a ONESHOT.
    const isOneShot = (this.#raw & FsEvent.ONESHOT) !== 0 && !ledger && !move;
    this.#id = await this.#manager.addWatch(path, (this.#raw | (isOneShot ? 0 : own)) >>> 0, {
      recursive,
      allowMissing: true,
      ignore: this.#volumes?.ignores ?? this.#filter.ignores,
      reportsCarriedOff: ledger || deletes,
      onRearm: () => {
        this.#filter.refresh();
        this.#volumes?.refresh();
      },
    });
    const deliver = (event: WatchEvent) =>
      void (this.#early ? this.#early.push(event) : this.#onEvent(event));
    this.#delivering = new Notifier(this.#manager, deliver).loop();
  }

  /** Resolves once a later start could tell what has changed since now. */
  async #catchUp(seen: Seen | undefined): Promise<void> {
    const { path, catchUp, initial } = this.config;
    const markAsSeen = () =>
      this.#files.write((tx) => this.#job.state.set(tx, 'watch', path, { catchUp }));
    const isFirst = initial && !seen;
    // Without catchUp the ledger has gaps, so it is no use to a later config that has it.
    const takesStock = catchUp && !isFirst && !seen?.catchUp;
    if (takesStock) await this.#scans.takeStock();
    if (!isFirst && seen?.catchUp !== catchUp) await markAsSeen();
    void this.#background(async () => {
      if (this.#wants.ledger) await this.#scans.forgetMissing(catchUp);
      if (takesStock || !(catchUp || isFirst)) return;
      if ((await this.#scans.findNews(path)) && isFirst) await markAsSeen();
    });
  }

  #onEvent(event: WatchEvent): void {
    const { mask, path, cookie, isDir } = event;
    if (mask & (FsEvent.Q_OVERFLOW | FsEvent.UNMOUNT)) {
      this.#job.warn(
        mask & FsEvent.UNMOUNT
          ? `${path} was unmounted`
          : `events for ${path} overflowed the kernel's queue, so it is being rescanned. Raising the sysctl fs.inotify.max_queued_events avoids this`,
      );
      return;
    }
    if (this.#volumes?.takes(event)) {
      this.#onVolumeEvent(event);
      return;
    }
    const isIncluded = this.#filter.includes(path);
    const hasLeft = mask & (DELETE | MOVED_FROM) || (mask & CARRIED_OFF && cookie !== 0);
    if (hasLeft && isIncluded && !isDir && this.#wants.ledger) void this.#files.forget(path);
    if (mask & CARRIED_OFF) {
      this.#moves.carry(event);
      return;
    }
    if (mask & (CREATE | MOVE)) this.#moves.settleAt(path);
    if (mask & MOVED_FROM) this.#moves.begin(event);
    const departure = mask & MOVED_TO ? this.#moves.end(cookie) : undefined;
    const from = departure?.from?.path;
    if (departure) this.#onMoved(departure, path);
    if (isDir && from && this.#wants.ledger) this.#scanMovedFolder(path);
    if (!isIncluded) return;
    const completes = !isDir && mask & (CLOSE_WRITE | MOVED_TO);
    if (this.#written && !isDir) this.#written.onEvent(event, this.seesCloses, from);
    else if (completes && this.#wants.ledger) this.#noteVersion(path);
    this.#report(event, from);
  }

  /** `written` and `delete` go by what a volume shows. Other events go by what is done to it. */
  #onVolumeEvent(event: WatchEvent): void {
    const { mask, path, cookie, isDir } = event;
    if (mask & DELETE && !this.config.events.includes('in_delete')) return;
    if (mask & MOVED_FROM) this.#lastMoved = event;
    const from = cookie === this.#lastMoved?.cookie ? this.#lastMoved.path : undefined;
    if (this.#filter.covers(path, isDir)) this.#report(event, from);
  }

  /** Makes the event, unless `written` stands for it or the job has not asked for it. */
  #report({ mask, path, isDir }: WatchEvent, from: string | undefined): void {
    if (this.#written && !isDir && mask & (CLOSE_WRITE | MOVED_TO)) return;
    if (mask & MOVED_TO && this.#wants.move)
      void this.#outlet.emit({ type: 'move', path, from, mask });
    else if (mask & this.#raw & FsEvent.ALL_EVENTS)
      void this.#outlet.emit({ type: (maskNames(mask)[0] as string).toLowerCase(), path, mask });
  }

  #isForWritten({ mask, path, isDir }: WatchEvent): boolean {
    return !isDir && !(mask & CARRIED_OFF) && this.#filter.includes(path);
  }

  /** Keeps the ledger in step for `catchUp`, where no event depends on it. */
  #noteVersion(path: string): void {
    const stats = this.#files.ledger.look(path);
    if (stats && !stats.isDirectory())
      void this.#files.write((tx) => this.#files.ledger.note(tx, path, stats, 'found'));
  }

  /**
   * What has gone to where the job does not look is deleted, as far as the job can tell.
   *
   * @param to Where it went, if that is in the tree.
   */
  #onMoved({ from, contents }: Departure, to: string | undefined): void {
    const isStillSeen = ({ path, isDir }: WatchEvent) =>
      from
        ? to !== undefined && this.#filter.covers(rebase(path, from.path, to), isDir)
        : this.#files.ledger.look(path) !== undefined;
    const candidates = [...(from && !this.#wants.delete ? [] : contents), ...(from ? [from] : [])];
    for (const event of candidates) {
      const { path, mask } = event;
      if (!this.#filter.includes(path) || isStillSeen(event)) continue;
      if (!from && this.#wants.ledger) void this.#files.forget(path);
      if (event === from && this.#wants.move) void this.#outlet.emit({ type: 'move', path, mask });
      if (this.#wants.delete)
        void this.#outlet.emit({ type: 'delete', path, mask: DELETE | (mask & ISDIR) });
    }
  }

  #scanMovedFolder(path: string): void {
    const scan = this.#background(() => this.#scans.findMoved(path));
    this.#folderScans.add(scan);
    void scan.then(() => this.#folderScans.delete(scan));
  }

  #background(work: () => Promise<unknown>): Promise<unknown> {
    return this.#files.during(work().catch((error) => this.#job.warn(error)));
  }
}

function whyUnusable(path: string): string[] {
  try {
    const stats = statSync(fsPath(path), { throwIfNoEntry: false });
    if (!stats) return [`${path} does not exist. It is watched once it does`];
    return stats.isFile() || stats.isDirectory() ? [] : [`${path} is neither a file nor a folder`];
  } catch (error) {
    return [`Cannot watch ${path}: ${messageOf(error)}`];
  }
}
