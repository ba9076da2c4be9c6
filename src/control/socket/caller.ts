/** What a request has to read, which decides whom it waits behind. */
export type Reading = 'status' | 'run' | 'listing';

/** The client that made a request. */
export interface Caller {
  readonly isGone: boolean;
  /** Calls back when the client has hung up. Returns the function that undoes this. */
  onGone(listener: () => void): () => void;
  /**
   * For work whose answer may be big. It starts once the client has read its earlier answers and the
   * daemon has room for another, or once the client has gone.
   */
  inTurn<T>(reading: Reading, work: () => Promise<T>): Promise<T>;
}

/** Sends a line ahead of the request's answer. Returns false, and drops it, if the client is far behind. */
export type Notify = (notice: object) => boolean;

export type Answerer = (
  command: string,
  params: object,
  caller: Caller,
  notify: Notify,
) => Promise<unknown>;
