type Line = (fields: { job?: string; run?: string }, message: string) => void;

/** Where the engine tells of what no caller is waiting to hear. */
export interface EngineLog {
  readonly logger: { readonly info: Line; readonly warn: Line };
  /** For what may go on happening, and so should not be logged each time. */
  trouble(message: string, job?: string): void;
}
