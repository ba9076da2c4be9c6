import { type Logger, pino } from 'pino';
import { messageOf } from '../../base/errors.js';
import { OncePerInterval, Signal } from '../../index.js';
import { LogFile, type Rotation } from './log-file.js';

export interface LogConfig {
  readonly level: string;
  readonly file: string;
  readonly rotation: Rotation;
}

const MAX_TROUBLES = 1000;

/** The daemon's log: JSON lines, to its file and to whoever else listens. */
export class DaemonLog {
  readonly logger: Logger;
  readonly written = new Signal<[json: string]>();
  readonly #file: LogFile;
  readonly #troubles = new Map<string, OncePerInterval>();

  constructor({ level, file, rotation }: LogConfig, echo?: (line: string) => void) {
    this.#file = new LogFile(file, rotation);
    const write = (line: string) => {
      this.#file.write(line);
      echo?.(line);
      this.written.emit(line);
    };
    this.logger = pino({ level, base: null }, { write });
  }

  /** Never throws, since the reload that calls it has been applied. */
  configure({ level, rotation }: LogConfig): void {
    this.logger.level = level;
    this.#file.rotation = rotation;
    try {
      this.#file.reopen();
    } catch (error) {
      this.logger.error(
        `cannot reopen the log, so it goes on in the file that was open: ${messageOf(error)}`,
      );
    }
  }

  /** For what may go on happening. Each message is logged at most once a minute. */
  trouble(message: string, job?: string): void {
    if (this.#troubles.size >= MAX_TROUBLES) this.#troubles.clear();
    const key = `${job}: ${message}`;
    const guard = this.#troubles.get(key) ?? new OncePerInterval(60_000);
    this.#troubles.set(key, guard);
    guard.call(() => this.logger.warn({ job }, message));
  }

  close(): void {
    this.#file.close();
  }
}
