// How each kind of sender proves that a delivery is its own.

import { createHash, createHmac, timingSafeEqual } from 'node:crypto';
import { wallNow } from '../../../base/clock.js';
import type { Delivery } from './delivery.js';
import type { SchemeName } from './webhook-config.js';

export interface Scheme {
  readonly proofHeader: string;
  readonly idHeader: string;
  /** If it does not, a delivery can be judged before its body is read. */
  readonly signsBody: boolean;
  /** The proofs that the header offers. */
  offered(header: string): string[];
  /** The proofs that a sender with this secret could give. */
  expected(delivery: Delivery, secret: string): string[];
  /** Why a proof that is right no longer holds. */
  whyStale?(delivery: Delivery): string | undefined;
  eventOf(delivery: Delivery): unknown;
  /** The event by which the sender only tries a new hook. */
  readonly greeting?: string;
}

const TOLERANCE_MS = 5 * 60_000;

export const SCHEMES: Record<SchemeName, Scheme> = {
  github: {
    proofHeader: 'X-Hub-Signature-256',
    idHeader: 'X-GitHub-Delivery',
    signsBody: true,
    offered: (header) => [header.toLowerCase()],
    expected: ({ body }, secret) => [`sha256=${hmac(secret, body).toString('hex')}`],
    eventOf: (delivery) => delivery.header('X-GitHub-Event'),
    greeting: 'ping',
  },
  gitea: {
    proofHeader: 'X-Gitea-Signature',
    idHeader: 'X-Gitea-Delivery',
    signsBody: true,
    offered: (header) => [header.toLowerCase()],
    // Of a form, Gitea signs the JSON inside, where GitHub signs the form itself.
    expected: (delivery, secret) =>
      [delivery.body, delivery.formPayload()].flatMap((signed) =>
        signed === undefined ? [] : hmac(secret, signed).toString('hex'),
      ),
    eventOf: (delivery) => delivery.header('X-Gitea-Event'),
  },
  gitlab: {
    proofHeader: 'X-Gitlab-Token',
    idHeader: 'Idempotency-Key',
    signsBody: false,
    offered: (header) => [header],
    expected: (_delivery, secret) => [secret],
    eventOf: (delivery) => delivery.header('X-Gitlab-Event'),
  },
  standard: {
    proofHeader: 'webhook-signature',
    idHeader: 'webhook-id',
    signsBody: true,
    // A sender that is changing its key signs with both.
    offered: (header) => header.split(' ').filter((proof) => proof.startsWith('v1,')),
    expected(delivery, secret) {
      const [id, time] = [delivery.header('webhook-id'), delivery.header('webhook-timestamp')];
      if (!id || !time) return [];
      const key = Buffer.from(secret.replace(/^whsec_/, ''), 'base64');
      const start = Buffer.from(`${id}.${time}.`, 'latin1');
      return [`v1,${hmac(key, start, delivery.body).toString('base64')}`];
    },
    whyStale(delivery) {
      const time = delivery.header('webhook-timestamp') ?? '';
      return /^\d+$/.test(time) && Math.abs(wallNow() - Number(time) * 1000) <= TOLERANCE_MS
        ? undefined
        : "its webhook-timestamp is not within 5 minutes of the daemon's clock";
    },
    eventOf: (delivery) => delivery.json()?.valueAt('type'),
  },
  bearer: {
    proofHeader: 'Authorization',
    idHeader: 'Idempotency-Key',
    signsBody: false,
    offered: (header) => /^bearer +(.+)$/i.exec(header)?.slice(1) ?? [],
    expected: (_delivery, secret) => [secret],
    eventOf: () => undefined,
  },
};

/**
 * The proof may be of any form of the delivery. The reason holds nothing that the sender chose, so
 * there are few of them to log.
 */
export function whyUnproven(
  scheme: Scheme,
  forms: readonly [Delivery, ...Delivery[]],
  secrets: readonly string[],
): string | undefined {
  const [delivery] = forms;
  const header = delivery.header(scheme.proofHeader);
  if (!header) return `it has no ${scheme.proofHeader} header`;
  // Hashes have one length, so the time that a comparison takes tells nothing of the secret's.
  const offered = scheme.offered(header).map((proof) => sha256(Buffer.from(proof, 'latin1')));
  const expected = forms
    .flatMap((form) => secrets.flatMap((secret) => scheme.expected(form, secret)))
    .map(sha256);
  const matches = expected.flatMap((right) => offered.map((it) => timingSafeEqual(it, right)));
  return matches.includes(true)
    ? scheme.whyStale?.(delivery)
    : `its ${scheme.proofHeader} header does not fit the secret`;
}

function hmac(key: string | Buffer, ...parts: (string | Buffer)[]): Buffer {
  const mac = createHmac('sha256', key);
  for (const part of parts) mac.update(part);
  return mac.digest();
}

function sha256(data: string | Buffer): Buffer {
  return createHash('sha256').update(data).digest();
}
