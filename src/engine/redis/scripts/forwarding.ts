// A batch of runs goes to Redis in two steps. It is staged, which may be slow and starts nothing,
// and then committed, which is quick and happens once however often it is asked for.

import type { Retention } from '../../runs/history.js';
import type { Rules } from '../../runs/rules.js';
import type { Run } from '../../runs/run.js';
import { LANES } from './lanes-lua.js';
import { RULES } from './rules-lua.js';
import { defineScript } from './script.js';
import { ENDING, WAITING } from './shared-lua.js';

interface Batch {
  readonly queue: string;
  readonly batch: string;
}

export interface ForwardedRun extends Pick<Run, 'id' | 'rememberedFor' | 'missedRun'> {
  /** By the fleet's clock: when it is due if it is delayed, and otherwise when it came. */
  readonly at: number;
  readonly isDelayed?: true;
  readonly laned?: Admission | undefined;
}

/** What decides the place of a laned run. */
export interface Admission {
  readonly lane: string;
  readonly method: string;
  /** That of its payload. */
  readonly length: number;
  readonly rules: Rules & { readonly concurrency: number; readonly retention: Retention };
}

/** Takes the data of each run. It is the only script that a full Redis refuses. */
export const stageBatch = defineScript<Batch & { ids: string[]; keepMs: number }, null>(
  'stage',
  `
local staged = keysOf(given.queue) .. '@staged:' .. given.batch
for i, id in ipairs(given.ids) do call('HSET', staged, id, ARGV[i + 1]) end
call('PEXPIRE', staged, given.keepMs)
`,
);

/**
 * Takes the job's name and the runs' options. Staged runs that are not named are dropped. Answers with
 * those that their rules have skipped.
 */
export const commitBatch = defineScript<
  Batch & { runs: ForwardedRun[]; gathers: boolean },
  [id: string, reason: string][] | 'missing'
>(
  'commit',
  WAITING,
  ENDING,
  LANES,
  RULES,
  `
local q = keysOf(given.queue)
local staged, skipped = q .. '@staged:' .. given.batch, {}
if call('SISMEMBER', q .. '@committed', given.batch) == 1 then return skipped end
if call('EXISTS', staged) == 0 then return 'missing' end
goOnIfFull()
noteDueSlots(q)
local firstDue, isTended = nextDue(q), false
for _, run in ipairs(given.runs) do
  local data, missed = call('HGET', staged, run.id), run.missedRun
  local wasKept = missed and (call('SISMEMBER', q .. '@dates', missed) + call('EXISTS', q .. missed) > 0)
  if data and not wasKept and isNewId(q, run.id, run.rememberedFor) and call('EXISTS', q .. run.id) == 0 then
    local due = run.isDelayed and run.at or math.min(run.at, now)
    if run.laned then
      if not isTended then queueAllDue(q) end
      isTended, run.laned.id = true, run.id
      if not given.gathers then releaseBatch(q, run.laned.lane) end
      call('HSET', q .. run.id, 'data', data, 'timestamp', now, 'length', run.laned.length)
      admit(q, run.laned, due, run.laned.rules)
      local reason = call('HGET', q .. run.id, 'failedReason')
      if reason then table.insert(skipped, { run.id, reason }) end
    else
      local batch = not given.gathers and releaseBatch(q, '')
      -- A run that is not laned counts from when it came, which is before now.
      if batch then call('ZADD', q .. '@ready:', 'XX', (due - 1) * 1024, batch.id) end
      storeRun(q, run.id, ARGV[2], data, ARGV[3], due)
      enqueue(q, run.id, due, firstDue)
    end
  end
end
queueDueRuns(q)
call('SADD', q .. '@committed', given.batch)
call('DEL', staged)
wake(given.queue)
return skipped
`,
);

/** For a batch that will never be asked about again. */
export const forgetBatch = defineScript<Batch, null>(
  'forget',
  `
local q = keysOf(given.queue)
call('DEL', q .. '@staged:' .. given.batch)
call('SREM', q .. '@committed', given.batch)
`,
);
