// Every change in Redis is one Lua script, so that no daemon sees half of it, and each is safe to
// send again when its answer was lost. docs/internals/state-format.md describes the keys.

/** What it is given goes as JSON. Runs go beside that, from `ARGV[2]` on, as Lua would alter them. */
export interface Script<Given, Reply> {
  readonly name: string;
  readonly lua: string;
  /** Never set. It carries the types. */
  readonly types?: (given: Given) => Reply;
}

/** News that asks every daemon to beat now. Any other news is the queue that has a run for them. */
export const FLEET_NEWS = '@';

const PRELUDE = `
local call = redis.call
local virtualTime, json = string.match(ARGV[1], '^(%d+) (.*)')
local given = cjson.decode(json or ARGV[1])
local fleet = string.sub(KEYS[1], 1, -1 - #'@news')

local FLEET_NEWS = '${FLEET_NEWS}'

local function keysOf(queue) return fleet .. queue .. ':' end

-- At maxmemory Redis refuses a script's first write, unless that could free memory. Later ones pass.
local hasWritten = false
local function goOnIfFull()
  if not hasWritten then call('DEL', KEYS[2]) end
  hasWritten = true
end

local function announce(news) call('XADD', KEYS[1], 'MAXLEN', '~', 100, '*', 'news', news) end

-- BullMQ's workers wait on the marker.
local function wake(queue)
  call('ZADD', keysOf(queue) .. 'marker', 0, '0')
  announce(queue)
end
`;

const CLOCK = `
local clock = call('TIME')
local redisTime = clock[1] * 1000 + math.floor(clock[2] / 1000)
-- The fleet's one clock.
local now = tonumber(virtualTime) or redisTime
`;

/** The Redis commands that the scripts use. */
export const SCRIPT_COMMANDS = new Set<string>();

/** @param parts Pieces of Lua, of which the last is the script's body. If one has a `finish`, that follows it. */
export function defineScript<Given, Reply>(name: string, ...parts: string[]): Script<Given, Reply> {
  const needsClock = parts.some((part) => /\b(now|redisTime)\b/.test(part));
  const [uses, body] = [parts.slice(0, -1), parts.at(-1)];
  const main = uses.some((part) => part.includes('local function finish()'))
    ? `local reply = (function()\n${body}\nend)()\nfinish()\nreturn reply`
    : body;
  const lua = [PRELUDE, needsClock ? CLOCK : '', ...uses, main]
    .join('')
    .replace(/^\s*(--.*\n)?/gm, '');
  for (const [, command] of lua.matchAll(/call\('([A-Z]+)'/g)) SCRIPT_COMMANDS.add(`${command}`);
  return { name: `loopd_${name}`, lua };
}

/** A script that is given a list, with one text for each item, and answers with a list. */
export type ScriptForEach<Given, Reply> = Script<Given[], Reply[]>;

/** @param each The body of a Lua function of `given` and `text`. @param after Runs once, at the end. */
export function defineScriptForEach<Given, Reply>(
  name: string,
  { uses, each, after = '' }: { uses: string[]; each: string; after?: string },
): ScriptForEach<Given, Reply> {
  const loop =
    'local replies = {}\nfor i, item in ipairs(given) do replies[i] = one(item, ARGV[i + 1]) end';
  return defineScript(
    name,
    ...uses,
    `local function one(given, text)${each}end\n${loop}\n${after}\nreturn replies`,
  );
}

/**
 * The second key never exists. With it, a cluster holds back every script while their slot is being
 * moved, when one could otherwise fail halfway.
 */
export function declaredKeys(prefix: string): [string, string] {
  return [`${prefix}:@news`, `${prefix}:@none`];
}

/** A job's name as it stands in keys. It has no colon and no `@`. */
export function queueOf(job: string): string {
  return encodeURIComponent(job);
}
