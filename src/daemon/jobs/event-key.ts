import { messageOf } from '../../base/errors.js';
import type { TriggerEvent } from '../../control/protocol/trigger-event.js';
import { checkKey } from '../../engine/runs/key-checks.js';
import type { Performer } from '../../engine/runs/performer.js';
import { keyOf } from '../actions/key-template.js';

/** The key that a job's template gives an event, or why it gives none. */
export function findKey(template: string, event: TriggerEvent): string | Error {
  try {
    const key = keyOf(template, event);
    return key === '' ? new Error(`its key, ${template}, is empty`) : checkKey(key);
  } catch (error) {
    return error as Error;
  }
}

/** A run whose event can give it no key fails when its turn comes, and so does a retry of it. */
export function keyed(performer: Performer, template: () => string | undefined): Performer {
  return {
    ...performer,
    perform(attempt) {
      const { key, event } = attempt.run;
      const given = key === undefined ? template() : undefined;
      const found = given === undefined ? undefined : findKey(given, event);
      if (!(found instanceof Error)) return performer.perform(attempt);
      return Promise.resolve({ state: 'failed', reason: messageOf(found), isPermanent: true });
    },
  };
}
