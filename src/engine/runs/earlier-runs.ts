// The first two releases told some things of a run only by its id and its reason. Their records are on
// disk and in Redis, so this reads them. Nothing else in the engine looks into an id or a reason.

import type { Run } from './run.js';

const AWAITING_FILE = 'its file is being written again';
const MISSED_DATE = /^(at-.*)-missed$/;

export function upgraded<Stored extends Run>(run: Stored): Stored {
  const { id, state, reason, attempt, waitsFor, rememberedFor } = run;
  if (state === 'delayed' && !waitsFor) {
    const cause = reason === AWAITING_FILE ? 'gate' : attempt > 0 ? 'delay' : 'date';
    return upgraded({ ...run, waitsFor: cause });
  }
  if (rememberedFor) return run;
  if (id.startsWith('once-')) return { ...run, rememberedFor: '30 days' };
  if (!id.startsWith('at-')) return run;
  // One that has been retried is a run like any other.
  const missedRun = attempt === 0 && reason ? MISSED_DATE.exec(id)?.[1] : undefined;
  return { ...run, rememberedFor: 'ever', ...(missedRun && { missedRun }) };
}
