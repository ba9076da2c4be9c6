export type BackendName = 'inotify' | 'chokidar' | 'polling';

export interface WatchSpec {
  /** Absolute. It need not exist, and may come and go. */
  readonly path: string;
  /** Events and flags. A backend may report more than these. */
  readonly mask: number;
  readonly recursive: boolean;
  /** How long a file must stay unchanged to count as complete, when nothing better is known. */
  readonly settleMs: number;
  /** An ignored folder is not entered. */
  readonly ignore: ((path: string, isDir: boolean) => boolean) | undefined;
}

export interface WatchSink {
  /** `scanned` marks what was found by looking at a folder, rather than seen as it happened. */
  event(mask: number, dir: string, name: string, cookie: number, scanned: boolean): void;
  /** Part of the tree is not watched. The rest still is. */
  warning(error: Error): void;
}

export interface BackendWatch {
  setMask(mask: number): void;
  close(): Promise<void>;
}

export interface WatchBackend {
  readonly name: BackendName;
  /** The events that it can report. */
  readonly events: number;
  /** Resolves once every later change will be reported. */
  watch(spec: WatchSpec, sink: WatchSink): Promise<BackendWatch>;
}
