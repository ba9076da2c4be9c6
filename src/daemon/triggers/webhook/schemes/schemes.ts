import type { Delivery } from '../delivery.js';
import type { HmacConfig, SchemeName, WebhookConfig } from '../webhook-config.js';
import { BASIC_SECRET, BEARER_SECRET, SECRET_IN_QUERY, secretInHeader } from './plain-secrets.js';
import type { Scheme } from './scheme.js';
import { bodySignature, STRIPE_SIGNATURE, standardSignature } from './signatures.js';
import { SLACK } from './slack.js';

const inHeader = (name: string) => (delivery: Delivery) => delivery.header(name);
const inBody = (path: string) => (delivery: Delivery) => delivery.text(path);
const idempotencyKey = inHeader('Idempotency-Key');

const FIXED_SCHEMES: Record<Exclude<SchemeName, 'hmac'>, Scheme> = {
  github: {
    proofs: [bodySignature({ header: 'X-Hub-Signature-256', prefix: 'sha256=' })],
    idOf: inHeader('X-GitHub-Delivery'),
    eventOf: inHeader('X-GitHub-Event'),
    greeting: 'ping',
  },
  gitea: {
    proofs: [
      // Of a form, Gitea signs the JSON inside, where GitHub signs the form itself.
      bodySignature({ header: 'X-Gitea-Signature' }, (delivery) =>
        [delivery.body, delivery.formPayload()].filter((part) => part !== undefined),
      ),
    ],
    idOf: inHeader('X-Gitea-Delivery'),
    eventOf: inHeader('X-Gitea-Event'),
  },
  gitlab: {
    proofs: [secretInHeader('X-Gitlab-Token'), standardSignature('webhook')],
    idOf: idempotencyKey,
    eventOf: inHeader('X-Gitlab-Event'),
  },
  standard: {
    proofs: [standardSignature('webhook'), standardSignature('svix')],
    eventOf: inBody('type'),
  },
  stripe: { proofs: [STRIPE_SIGNATURE], idOf: inBody('id'), eventOf: inBody('type') },
  slack: SLACK,
  bearer: { proofs: [BEARER_SECRET], challenge: 'Bearer', idOf: idempotencyKey },
  basic: {
    proofs: [BASIC_SECRET],
    challenge: 'Basic realm="loopd", charset="UTF-8"',
    idOf: idempotencyKey,
  },
  token: { proofs: [SECRET_IN_QUERY], idOf: idempotencyKey },
};

export function schemeOf(config: WebhookConfig): Scheme {
  return config.scheme === 'hmac' ? hmacScheme(config) : FIXED_SCHEMES[config.scheme];
}

function hmacScheme(config: HmacConfig): Scheme {
  const { idHeader, eventHeader } = config;
  return {
    proofs: [bodySignature(config)],
    idOf: idHeader ? inHeader(idHeader) : idempotencyKey,
    ...(eventHeader && { eventOf: inHeader(eventHeader) }),
  };
}
