// Keys that come from a machine's own store.

import { CHANGES, type StoredChange } from './changing.js';
import { LANES } from './lanes-lua.js';
import { defineScript } from './script.js';
import { ENDING, WAITING } from './shared-lua.js';

export interface MovedRun {
  readonly post: StoredChange;
  /** It waits for its retry, and holds its key meanwhile. */
  readonly holdsKey: boolean;
  /** The data of each event, if it has several. */
  readonly batch: readonly string[];
  /** That of the id under which its reply is kept. */
  readonly receipt: string | undefined;
}

export interface MovedKey {
  readonly lane: string;
  readonly state: string | undefined;
  readonly runs: readonly MovedRun[];
}

/** Answers with the keys that it has not taken, since they have a state there. It is safe to send twice. */
export const takeKeys = defineScript<
  { queue: string; move: string; page: number; keys: MovedKey[] },
  string
>(
  'move',
  WAITING,
  ENDING,
  LANES,
  CHANGES,
  `
local q, name = keysOf(given.queue), fleet .. '@moved:' .. given.move
local page, answer = unpack(call('HMGET', name, 'page', 'answer'))
if tonumber(page) == given.page then return answer end
call('HSET', name, 'page', given.page)

local function takeRun(moved)
  local post, key = moved.post, q .. moved.post.id
  local due = post.date or post.delay and now + post.delay
  moved.holdsKey = moved.holdsKey and not recordOf(q, post.lane).head
  if moved.holdsKey then post.date, post.delay = nil, nil end
  apply(post)
  if moved.holdsKey then hold(q, laned(q, post.id), due, 'processedOn', now) end
  if moved.receipt then call('HSET', key, 'receipt', q .. '@id:' .. moved.receipt, 'follower', 1) end
  for i, data in ipairs(moved.batch) do call('HSET', key, 'e' .. i, data, 'events', i) end
end

local refused = {}
for _, key in ipairs(given.keys) do
  local state, head = q .. '@state:' .. key.lane, recordOf(q, key.lane).head
  if key.state and (call('EXISTS', state) == 1 or head and call('ZSCORE', q .. '@active', head)) then
    refused[key.lane] = true
  else
    if key.state then call('SET', state, key.state) end
    for _, moved in ipairs(key.runs) do takeRun(moved) end
  end
end
answer = cjson.encode(refused)
call('HSET', name, 'answer', answer)
call('PEXPIRE', name, 365 * 86400000)
return answer
`,
);

/** An id that the fleet has seen is left as it is. */
export const takeReceipts = defineScript<
  {
    queue: string;
    receipts: { name: string; age: number; run?: string | undefined; reply?: string | undefined }[];
  },
  null
>(
  'receipts',
  `
for _, receipt in ipairs(given.receipts) do
  local name = keysOf(given.queue) .. '@id:' .. receipt.name
  if call('EXISTS', name) == 0 then
    call('HSET', name, 'at', now - receipt.age)
    if receipt.run then call('HSET', name, 'run', receipt.run) end
    if receipt.reply then call('HSET', name, 'reply', receipt.reply) end
    call('PEXPIRE', name, 30 * 86400000 - receipt.age)
  end
end
`,
);
