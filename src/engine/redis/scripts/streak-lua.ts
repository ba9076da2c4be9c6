/** What runs/streak.ts does on one machine. Here, a job with which all is well has the streak -1. */
export const STREAK = `
-- Returns the streak before an attempt, if that has been noted. An answer can be lost, and a run that
-- its daemon could not count is released twice.
local function notedStreak(q, id, attempt)
  local noted, before = string.match(call('HGET', q .. id, 'streak') or '', '(%d+) (.+)')
  return tonumber(noted) == attempt and tonumber(before)
end

local function noteStreak(q, id, attempt, state)
  local before = notedStreak(q, id, attempt)
  if before then return before end
  before = tonumber(call('GET', q .. '@streak')) or -1
  if state == 'failed' then call('SET', q .. '@streak', math.max(before, 0) + 1)
  elseif before >= 0 then call('DEL', q .. '@streak') end
  call('HSET', q .. id, 'streak', attempt .. ' ' .. before)
  return before
end
`;
