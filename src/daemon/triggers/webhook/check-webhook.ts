// What the schema cannot see in a webhook. No message shows a secret.

import { messageOf } from '../../../base/errors.js';
import type { JobSource } from '../../settings/kind.js';
import { compileGlob } from './glob.js';
import type { ParsedWebhook } from './webhook-schema.js';

/** The key paths start at the webhook. */
type Findings = Pick<JobSource, 'report' | 'warn'>;

const HMAC_KEYS = ['header', 'prefix', 'encoding', 'algorithm', 'idHeader', 'eventHeader'] as const;

export function checkWebhook(webhook: ParsedWebhook, findings: Findings): void {
  for (const check of [checkHmacKeys, checkSecrets, checkEvents, checkMatch])
    check(webhook, findings);
}

function checkHmacKeys(webhook: ParsedWebhook, { report }: Findings): void {
  const { scheme, header } = webhook;
  if (scheme !== 'hmac') {
    for (const key of HMAC_KEYS.filter((each) => webhook[each] !== undefined))
      report(`Only the scheme hmac takes this, and this one is ${scheme}. Remove it`, key);
  } else if (header === undefined) {
    report('The scheme hmac needs "header", which names the header with the signature', 'scheme');
  }
}

function checkSecrets({ scheme, secret }: ParsedWebhook, { report, warn }: Findings): void {
  if ((scheme === 'standard' || scheme === 'stripe') && secret.includes('whsec_'))
    report('This is only the whsec_ that a secret starts with. Copy it whole', 'secret');
  if (scheme === 'stripe' && !secret.every((each) => each.startsWith('whsec_')))
    warn("Stripe signs with the endpoint's secret, which starts with whsec_", 'secret');
  if (scheme === 'basic' && !secret.every((each) => each.includes(':')))
    report('Write a secret of this scheme as user:password', 'secret');
  if (scheme === 'basic' && secret.includes(':'))
    report('This has neither a user nor a password', 'secret');
  // It is no error, since some senders put a key in the place of the user.
  if (scheme === 'basic' && secret.some((each) => /^[^:]+:$/.test(each)))
    warn("This has no password, so the user's name is the whole secret", 'secret');
}

function checkEvents({ scheme, events, eventHeader }: ParsedWebhook, findings: Findings): void {
  if (!events) return;
  const { report, warn } = findings;
  if (scheme === 'bearer' || scheme === 'basic' || scheme === 'token')
    report(`A ${scheme} delivery names no event. Use match instead`, 'events');
  if (scheme === 'hmac' && !eventHeader)
    report('Add "eventHeader" to say which header names the event, or use match', 'events');
  if (events.some((event) => event.includes('*')))
    warn('A * is no pattern here. Name each event, or use match with { glob: "..." }', 'events');
  if (scheme === 'gitlab' && events.some((event) => !event.endsWith(' Hook')))
    warn('GitLab names its events like "Push Hook". Another name never matches', 'events');
}

function checkMatch({ scheme, match }: ParsedWebhook, { report, warn }: Findings): void {
  if ((scheme === 'gitea' || scheme === 'gitlab') && match.deleted)
    warn('Only GitHub sends "deleted" with a push, so no push meets this', 'match', 'deleted');
  for (const [path, values] of Object.entries(match)) {
    if (values.some((value) => typeof value === 'string' && value.includes('*')))
      warn('A * is no pattern here, and matches only a *. Write { glob: "..." }', 'match', path);
    for (const { glob } of values.filter((value) => typeof value !== 'string'))
      try {
        compileGlob(glob);
      } catch (error) {
        report(messageOf(error), 'match', path);
      }
  }
}
