// What the fleet knows of a job with `expectEvery`. Each daemon keeps a copy, and so can restore it.

import { defineScript } from './script.js';

/** The latest success counts, and the first `expectedSince` that was told. */
export const exchangeSuccess = defineScript<
  { queue: string; succeededAt: number | undefined; expectedSince: number },
  [expectedSince: number, succeededAt: number]
>(
  'expect',
  `
goOnIfFull()
local q = keysOf(given.queue)
local key = q .. '@expected'
local since, known = unpack(call('HMGET', key, 'since', 'succeededAt'))
-- A daemon may have died before it could tell of its run, or may not have expectEvery yet.
local lastRun = call('ZREVRANGE', q .. '@succeeded', 0, 0)[1]
local taken = lastRun and call('HGET', q .. lastRun, 'processedOn')
local latest = math.max(tonumber(known) or 0, tonumber(taken) or 0, given.succeededAt or 0)
-- A time that is far in the future is from a clock that was wrong.
if latest > now + 60000 then latest = now end
if not since or latest ~= tonumber(known) then
  since = since or math.min(given.expectedSince, now + 60000)
  call('HSET', key, 'since', since, 'succeededAt', latest)
end
return { tonumber(since), latest }
`,
);

export const claimAlarm = defineScript<
  { queue: string; alarm: string; daemon: string; startsStreak: boolean },
  1 | null
>(
  'alarm',
  `
local key = keysOf(given.queue) .. '@expected'
local alarm, daemon = unpack(call('HMGET', key, 'alarm', 'alarmedBy'))
if alarm == given.alarm then return daemon == given.daemon end
goOnIfFull()
call('HSET', key, 'alarm', given.alarm, 'alarmedBy', given.daemon)
if given.startsStreak then call('SET', keysOf(given.queue) .. '@streak', 0, 'NX') end
return true
`,
);
