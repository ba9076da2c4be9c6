import type { Delivery } from '../delivery.js';
import type { Answer } from '../http/answer.js';
import type { Proof } from './proof.js';

/** All that is particular to one kind of sender. Its methods get only deliveries that are proven. */
export interface Scheme {
  /** Any one of these is enough. */
  readonly proofs: readonly Proof[];
  /** The `WWW-Authenticate` of a 401, which some senders wait for before they show the secret. */
  readonly challenge?: string;
  /** It is not asked if the proof signs an id. */
  idOf?(delivery: Delivery): string | undefined;
  eventOf?(delivery: Delivery): string | undefined;
  /** The event by which the sender only tries a new hook. */
  readonly greeting?: string;
  /** The delivery as the filters and the job are to see it. */
  rewrite?(delivery: Delivery): Delivery;
  /** Answers a request that only checks the URL, and is not stored. */
  answerCheck?(delivery: Delivery): Answer | undefined;
  /** The same for a check that comes with no proof. Anyone can send this method a delivery. */
  answerOpenCheck?(delivery: Delivery): Answer | undefined;
  /** It takes the place of every answer that is no refusal. */
  readonly receipt?: Answer;
}
