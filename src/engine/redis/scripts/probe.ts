import { defineScript } from './script.js';

/**
 * Fails unless this is the primary for the fleet's keys. From Redis 7 on, it also answers with the
 * commands that the ACL refuses, since a script that met one would stop halfway.
 */
export const probe = defineScript<{ commands: string[] }, string[]>(
  'probe',
  `
local key, refused = KEYS[2], {}
local samples = {
  TIME = {}, LLEN = { key }, ZCARD = { key }, GET = { key }, XREAD = { 'STREAMS', key, '0' },
  HGET = { key, key }, ZSCORE = { key, key }, SISMEMBER = { key, key }, RPOPLPUSH = { key, key },
  XADD = { key, '*', key, key },
}
for _, command in ipairs(redis.acl_check_cmd and given.commands or {}) do
  local isKnown, isAllowed = pcall(redis.acl_check_cmd, command, unpack(samples[command] or { key, key, key }))
  if isKnown and not isAllowed then table.insert(refused, command) end
end
if #refused == 0 then goOnIfFull() end
return refused
`,
);
