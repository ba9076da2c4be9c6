import type { TriggerEvent } from '../../control/protocol/trigger-event.js';
import { FOLLOW_UP_TYPES } from './follow-up.js';

/** The key of the trigger that makes such events, or `post`. */
export function sourceOf({ type, path }: TriggerEvent): string {
  if (type === 'post' || FOLLOW_UP_TYPES.includes(type)) return 'post';
  return path === undefined ? type : 'watch';
}

/** A watch's later event for a path says all that its earlier did. Any other event has more to say. */
export function subjectOf(event: TriggerEvent): string | undefined {
  return sourceOf(event) === 'watch' ? event.path : undefined;
}
