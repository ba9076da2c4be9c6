import { defineScript } from './script.js';

/** The last run of each queue to have failed, whatever has become of it since. */
export const readLastFailures = defineScript<
  { queues: string[] },
  ([id: string, time: number] | null)[]
>(
  'failures',
  `
local failures = {}
for i, queue in ipairs(given.queues) do
  local id, time = unpack(call('HMGET', keysOf(queue) .. 'meta', 'failedRun', 'failedAt'))
  failures[i] = id and { id, tonumber(time) }
end
return failures
`,
);
