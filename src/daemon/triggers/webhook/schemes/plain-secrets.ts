// The proofs in which a sender shows the secret itself.

import { unescape as percentDecode } from 'node:querystring';
import type { Proof } from './proof.js';

function plainSecret(place: string, offered: Proof['offered']): Proof {
  return { place, signsBody: false, offered, expected: (_delivery, secret) => [secret] };
}

export function secretInHeader(name: string): Proof {
  return plainSecret(`${name} header`, (delivery) => {
    const header = delivery.header(name);
    return header ? [Buffer.from(header, 'latin1')] : undefined;
  });
}

function authorization(pattern: RegExp, encoding: BufferEncoding): Proof {
  return plainSecret('Authorization header', (delivery) => {
    const header = delivery.header('Authorization');
    if (!header) return undefined;
    const [, credentials] = pattern.exec(header) ?? [];
    return credentials ? [Buffer.from(credentials, encoding)] : [];
  });
}

export const BEARER_SECRET = authorization(/^bearer +(.+)$/i, 'latin1');
export const BASIC_SECRET = authorization(/^basic +(.+)$/i, 'base64');

export const SECRET_IN_QUERY = plainSecret('token in the query', ({ query }) => {
  const [, token] = /(?:^|&)token=([^&]+)/.exec(query) ?? [];
  if (!token) return undefined;
  // A secret that was pasted into a URL means its + and % as they are, and one that was escaped does not.
  return [token, percentDecode(token), percentDecode(token.replaceAll('+', ' '))];
});
