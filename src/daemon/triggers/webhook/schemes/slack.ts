// Slack posts events as JSON, commands as forms, and clicks as JSON inside a form.

import type { Delivery } from '../delivery.js';
import type { Answer } from '../http/answer.js';
import type { Scheme } from './scheme.js';
import { SLACK_SIGNATURE } from './signatures.js';

/** Slack wants 200 for a command, and takes any body for a reply to the user. */
const RECEIPT: Answer = { status: 200 };
const LONGEST_OPEN_CHECK = 1024;

export const SLACK: Scheme = {
  proofs: [SLACK_SIGNATURE],
  idOf: (delivery) => delivery.text('event_id') ?? delivery.text('trigger_id'),
  eventOf: (delivery) =>
    delivery.text('event.type') ?? delivery.text('command') ?? delivery.text('type'),
  // As JSON, a command's fields are there for `match`, `key` and placeholders.
  rewrite(delivery) {
    const form = formIn(delivery);
    if (!form) return delivery;
    const json = form.get('payload') ?? JSON.stringify(Object.fromEntries(form));
    return delivery.withBody(Buffer.from(json));
  },
  answerCheck: (delivery) =>
    delivery.text('type') === 'url_verification'
      ? { status: 200, body: { challenge: delivery.text('challenge') } }
      : undefined,
  answerOpenCheck: (delivery) =>
    delivery.body.length <= LONGEST_OPEN_CHECK && formIn(delivery)?.get('ssl_check') === '1'
      ? RECEIPT
      : undefined,
  receipt: RECEIPT,
};

/** `Content-Type` is not signed, and by changing it one could have a message's text read as a form. */
function formIn({ body }: Delivery): URLSearchParams | undefined {
  const isForm = /^\w+=/.test(body.toString('latin1', 0, 64));
  return isForm ? new URLSearchParams(body.toString()) : undefined;
}
