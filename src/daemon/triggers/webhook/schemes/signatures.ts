// The proofs in which a sender signs the body with the secret.

import { createHmac } from 'node:crypto';
import type { Delivery } from '../delivery.js';
import type { SignatureFormat } from '../webhook-config.js';
import type { Proof } from './proof.js';

const BASE64_SECRET = /^(?:whsec_)?([A-Za-z\d+/]{2,}={0,2})$/;

/** @param signedParts Gives each thing that the sender may have signed. */
export function bodySignature(
  { header, prefix = '', encoding = 'hex', algorithm = 'sha256' }: SignatureFormat,
  signedParts = ({ body }: Delivery): (string | Buffer)[] => [body],
): Proof {
  // A config drops the space at the end of a prefix such as "HMAC ", so one is allowed for here.
  const start = `(?:^|[ ,;])${prefix.replace(/\W/g, '\\$&')} ?`;
  const signature = new RegExp(`${start}([a-z\\d+/=]+)`, 'gi');
  return {
    place: `${header} header`,
    signsBody: true,
    offered(delivery) {
      const text = delivery.header(header);
      if (!text) return undefined;
      return Array.from(text.matchAll(signature), ([, found = '']) =>
        encoding === 'hex' ? found.toLowerCase() : found,
      );
    },
    expected: (delivery, secret) =>
      signedParts(delivery).map((part) =>
        createHmac(algorithm, secret).update(part).digest(encoding),
      ),
  };
}

/** That of Standard Webhooks, whose headers Svix sends under its own name. */
export function standardSignature(brand: 'webhook' | 'svix'): Proof {
  const signedId = (delivery: Delivery) => delivery.header(`${brand}-id`);
  const signedAt = (delivery: Delivery) => delivery.header(`${brand}-timestamp`);
  return {
    place: `${brand}-signature header`,
    signsBody: true,
    offered: (delivery) => delivery.header(`${brand}-signature`)?.split(' '),
    expected(delivery, secret) {
      const [id, time] = [signedId(delivery), signedAt(delivery)];
      if (!id || !time) return [];
      return standardKeys(secret).map(
        (key) => `v1,${sign(key, `${id}.${time}.`, delivery).toString('base64')}`,
      );
    },
    signedAt,
    signedId,
  };
}

/** Some senders sign with the text of the secret, even if that looks like base64. */
function standardKeys(secret: string): (string | Buffer)[] {
  const [, base64] = BASE64_SECRET.exec(secret) ?? [];
  return base64 ? [Buffer.from(base64, 'base64'), secret] : [secret];
}

const stripeFields = (delivery: Delivery) => delivery.header('Stripe-Signature')?.split(',');
const stripeTime = (delivery: Delivery) =>
  stripeFields(delivery)
    ?.find((field) => field.startsWith('t='))
    ?.slice('t='.length);

export const STRIPE_SIGNATURE: Proof = {
  place: 'Stripe-Signature header',
  signsBody: true,
  offered: stripeFields,
  expected(delivery, secret) {
    const time = stripeTime(delivery);
    return time ? [`v1=${sign(secret, `${time}.`, delivery).toString('hex')}`] : [];
  },
  signedAt: stripeTime,
};

const slackTime = (delivery: Delivery) => delivery.header('X-Slack-Request-Timestamp');

export const SLACK_SIGNATURE: Proof = {
  place: 'X-Slack-Signature header',
  signsBody: true,
  offered: (delivery) => delivery.header('X-Slack-Signature')?.split(','),
  expected(delivery, secret) {
    const time = slackTime(delivery);
    return time ? [`v0=${sign(secret, `v0:${time}:`, delivery).toString('hex')}`] : [];
  },
  signedAt: slackTime,
};

/** @param start What is signed before the body. It is made of headers, so each character is one byte. */
function sign(key: string | Buffer, start: string, { body }: Delivery): Buffer {
  return createHmac('sha256', key).update(start, 'latin1').update(body).digest();
}
