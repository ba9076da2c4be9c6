import type { PatientMail } from '../mail/patient-mail.js';
import type { Callee } from './durable-ref.js';

/** What is behind a looper: a state folder that it has or may come to have, or a daemon. */
export interface Backend {
  readonly mail: PatientMail;
  /** @param handler A class, or its name. */
  calleeOf(handler: unknown): Callee;
  /** @param ms How long running events get. */
  close(ms: number): Promise<void>;
}
