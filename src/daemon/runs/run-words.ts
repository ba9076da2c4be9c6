import { findCause } from '../../base/text/failure-cause.js';
import { plainText } from '../../base/text/plain-text.js';
import type { Run } from '../../control/protocol/trigger-event.js';

export function describeEvent({
  event: { type, path, delivery, method },
  events,
  key,
}: Pick<Run, 'event' | 'events' | 'key'>): string {
  const subject = path ?? delivery?.event ?? method;
  const more = events > 1 ? ` (and ${events - 1} more)` : '';
  const whose = key === undefined || key === path ? '' : ` for ${key.slice(0, 200)}`;
  return `${subject ? `${type} ${subject}` : type}${more}${whose}`;
}

/** Its reason, and then what its command said of the cause, each in plain text. */
export function causesOf({ reason = '', exitCode, cause, output = '' }: Run): string[] {
  // An earlier loopd stored no cause.
  const said = exitCode === undefined ? undefined : (cause ?? findCause(output));
  return [plainText(reason).trim(), said ?? ''].filter(Boolean);
}
