import type { Transaction } from '../store/transaction.js';
import type { KeyChange, Post, Reply } from './key-changes.js';
import type { ReceiptName } from './receipts.js';
import type { Run } from './run.js';
import type { StoredKey } from './stored-key.js';

/** That an event has started, or is to be retried at a time by this machine's clock. */
export type Progress = Pick<Run, 'state' | 'at' | 'reason'>;

/** A post that someone is waiting for. */
export interface Asked {
  readonly reply: Promise<Reply>;
  /** Tells how it stands now, and of each change, until the function that it returns is called. */
  follow(listener: (progress: Progress) => void): () => void;
  /** Ends it if it is running. */
  abort(reason: string): void;
}

export interface Asking {
  /** Its caller would die with this process. So if its key is free, only its end need be written. */
  readonly mayNotBeStored?: boolean;
  /** If its id has been seen, and that event did not succeed, it gets new attempts. */
  readonly triesAgain?: boolean;
}

/** The way to the keys of durable jobs from outside their events. Requests take effect in order. */
export interface Instances {
  /** Resolves once it is stored, with the id of a post's run. */
  send(change: KeyChange): Promise<string | undefined>;
  /** `send` for a post whose reply is wanted. If its id has been seen, it is that post's reply. */
  ask(post: Post, asking?: Asking): Promise<Asked>;
  /** `send` as a part of another write. It is never refused. */
  apply(tx: Transaction, change: KeyChange): void;
  /** For ids that their sender will never use again. */
  forget(names: readonly ReceiptName[]): void;
  /** @param limit How many of its runs to give. */
  read(job: string, key: string, limit: number): Promise<StoredKey>;
  /** The methods for which a key has events waiting. */
  waiting(job: string, key: string): Promise<string[]>;
  /** Resolves when none of the jobs has a run that is running, or could be. */
  idle(jobs: readonly string[]): Promise<void>;
}
