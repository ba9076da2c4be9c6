export type StreamName = 'stdout' | 'stderr';

export interface OutputQuery {
  /** Its id. */
  readonly run: string;
  /** By default, the last. */
  readonly attempt?: number | undefined;
  /** How many bytes to pass over, those that were cut included. */
  readonly from?: number | undefined;
}

/** The next of what one attempt has printed. It has no pieces if there is no more, or none yet. */
export interface OutputPage {
  readonly attempt: number;
  /** A gap between the offsets is what has not been kept. */
  readonly pieces: readonly (readonly [offset: number, stream: StreamName, base64: string])[];
  /** How many bytes the attempt has printed so far, if that is known. */
  readonly size?: number | undefined;
  /** The attempt will print no more. */
  readonly isOver: boolean;
  /** How many attempts the run has had, and whether it has ended. */
  readonly attempts: number;
  readonly hasEnded: boolean;
  /** The run's own `output`, if that is all there is. */
  readonly stored?: string | undefined;
  /** Why the output cannot be read now. */
  readonly problem?: string | undefined;
}
