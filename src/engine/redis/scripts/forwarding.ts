// A batch of runs goes to Redis in two steps. It is staged, which may be slow and starts nothing,
// and then committed, which is quick and happens once however often it is asked for.

import { defineScript } from './script.js';
import { WAITING } from './shared-lua.js';

interface Batch {
  readonly queue: string;
  readonly batch: string;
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

/** Takes the job's name and the runs' options. Staged runs that are not named are dropped. */
export const commitBatch = defineScript<
  Batch & { runs: { id: string; due: number }[]; now: number },
  'committed' | 'missing'
>(
  'commit',
  WAITING,
  `
local q = keysOf(given.queue)
local staged = q .. '@staged:' .. given.batch
if call('SISMEMBER', q .. '@committed', given.batch) == 1 then return 'committed' end
if call('EXISTS', staged) == 0 then return 'missing' end
goOnIfFull()
for _, run in ipairs(given.runs) do
  local data = call('HGET', staged, run.id)
  local date = string.match(run.id, '^(at%-.*)%-missed$')
  local wasKept = date and (call('SISMEMBER', q .. '@dates', date) + call('EXISTS', q .. date) > 0)
  if data and not wasKept and isNewId(q, run.id) and call('EXISTS', q .. run.id) == 0 then
    addRun(q, run.id, ARGV[2], data, ARGV[3], run.due, given.now)
  end
end
call('SADD', q .. '@committed', given.batch)
call('DEL', staged)
wake(given.queue)
return 'committed'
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
