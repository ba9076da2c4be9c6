// One daemon puts a question to others in the news, and they answer in a hash that soon expires.

import { defineScript } from './script.js';

/** An earlier loopd takes such news for the name of a job that it does not have. */
export const QUESTION_NEWS = '@?';

const ANSWERS = `local answers = fleet .. '@answers:' .. given.token\n`;

/** Gives the first answer that is not empty, an empty one once all have answered, and otherwise nothing. */
export const lookForAnswers = defineScript<
  { token: string; daemons: string[]; news: string | undefined },
  string | null
>(
  'question',
  ANSWERS,
  `
goOnIfFull()
local best = ''
for _, answer in ipairs(call('HMGET', answers, unpack(given.daemons))) do
  if answer and answer ~= '' then best = answer break end
  if not answer then best = false end
end
if best then
  call('DEL', answers)
elseif given.news then
  call('HSET', answers, '', '')
  call('PEXPIRE', answers, 5000)
  announce(given.news)
end
return best
`,
);

/** Takes the answer. One that nobody waits for is dropped. */
export const answerQuestion = defineScript<{ token: string; daemon: string }, null>(
  'answer',
  ANSWERS,
  `
goOnIfFull()
if call('EXISTS', answers) == 1 then call('HSET', answers, given.daemon, ARGV[2]) end
`,
);
