import { findCause } from '../../base/text/failure-cause.js';
import { plainText } from '../../base/text/plain-text.js';
import type { Run } from '../../control/protocol/trigger-event.js';

export function describeEvent({
  event: { type, path, delivery },
  events,
}: Pick<Run, 'event' | 'events'>): string {
  const subject = path ?? delivery?.event;
  return `${subject ? `${type} ${subject}` : type}${events > 1 ? ` (and ${events - 1} more)` : ''}`;
}

/** Its reason, and then what its command said of the cause, each in plain text. */
export function causesOf({ reason = '', exitCode, cause, output = '' }: Run): string[] {
  // An earlier loopd stored no cause.
  const said = exitCode === undefined ? undefined : (cause ?? findCause(output));
  return [plainText(reason).trim(), said ?? ''].filter(Boolean);
}
