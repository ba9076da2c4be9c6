import { createHash, timingSafeEqual } from 'node:crypto';
import { wallNow } from '../../../../base/clock.js';
import type { Delivery } from '../delivery.js';

/** One way for a sender to show that it knows a secret. */
export interface Proof {
  /** Where it is, in words, such as `Authorization header`. */
  readonly place: string;
  /** If it does not, a delivery can be judged before its body is read. */
  readonly signsBody: boolean;
  /** What the delivery has in that place, or nothing if the place is empty. */
  offered(delivery: Delivery): (string | Buffer)[] | undefined;
  /** What a sender with this secret could have put there. */
  expected(delivery: Delivery, secret: string): string[];
  /** For a proof that expires: the time that it signs, in seconds since 1970. */
  signedAt?(delivery: Delivery): string | undefined;
  /** For a proof that signs an id in a header. No other header may then stand for that id. */
  signedId?(delivery: Delivery): string | undefined;
}

/** A delivery as it was unpacked and, if that differs, as it came. */
export type Forms = readonly [Delivery, ...Delivery[]];

const TOLERANCE_MS = 5 * 60_000;

/**
 * Returns the first of the proofs that holds for some form of the delivery, or else why none does.
 * The reason holds nothing that the sender chose, so it shows no secret, and there are few to log.
 */
export function findProof(
  proofs: readonly Proof[],
  forms: Forms,
  secrets: readonly string[],
): Proof | string {
  const [delivery] = forms;
  const given = proofs.filter((proof) => proof.offered(delivery));
  if (given.length === 0) return `it has no ${placesOf(proofs)}`;
  let reason = `its ${placesOf(given)} does not fit the secret`;
  for (const proof of given) {
    if (!fits(proof, forms, secrets)) continue;
    if (!proof.signedAt || isRecent(proof.signedAt(delivery))) return proof;
    reason = "its timestamp is not within 5 minutes of the daemon's clock";
  }
  return reason;
}

function placesOf(proofs: readonly Proof[]): string {
  return proofs.map(({ place }) => place).join(' or ');
}

function fits(proof: Proof, forms: Forms, secrets: readonly string[]): boolean {
  // Hashes have one length, so the time that a comparison takes tells nothing of the secret's.
  const offered = (proof.offered(forms[0]) ?? []).map(sha256);
  const expected = forms
    .flatMap((form) => secrets.flatMap((secret) => proof.expected(form, secret)))
    .map(sha256);
  return expected
    .flatMap((right) => offered.map((it) => timingSafeEqual(it, right)))
    .includes(true);
}

function isRecent(seconds = ''): boolean {
  return /^\d+$/.test(seconds) && Math.abs(wallNow() - Number(seconds) * 1000) <= TOLERANCE_MS;
}

function sha256(data: string | Buffer): Buffer {
  return createHash('sha256').update(data).digest();
}
