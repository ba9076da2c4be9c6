import { InvalidArgumentError, LoopdError } from '../../base/errors.js';
import { printable } from '../../base/text/printable.js';
import { whereaboutsOf } from '../../daemon/client/find-daemon.js';
import { loadConfig } from '../../daemon/config/load-config.js';
import { readQueue } from '../../daemon/config/queue/read-queue.js';
import { sharingOf } from '../../daemon/jobs/sharing.js';
import { moveToRedis } from '../../engine/move-to-redis.js';
import { DEFAULT_RETENTION } from '../../engine/runs/history.js';
import type { CommonOptions } from '../common-options.js';
import { counted } from '../counted.js';
import { print, printJson } from '../terminal.js';

interface Flags extends CommonOptions {
  readonly redis?: string;
  readonly prefix?: string;
}

const MAX_NAMED = 10;

function moveFolder(stateDir: string, { redis, prefix }: Flags) {
  if (redis === undefined) throw new InvalidArgumentError('With --state-dir, give --redis URL');
  const settings = {
    jobs: [],
    limits: {},
    maxRunning: 0,
    maxQueued: 0,
    history: DEFAULT_RETENTION,
  };
  return moveToRedis(stateDir, readQueue({ redis, prefix }, '.'), settings, () => undefined);
}

function moveDaemon(file: string, { redis, prefix }: Flags) {
  if ((redis ?? prefix) !== undefined)
    throw new InvalidArgumentError(
      '--redis and --prefix go with --state-dir. A config has them in queue',
    );
  const config = loadConfig(file);
  if (!config.queue)
    throw new InvalidArgumentError(`${file} does not say where Redis is. Add queue.redis`);
  return moveToRedis(config.stateDir, config.queue, config, sharingOf(config.jobs));
}

export default async function move(flags: Flags): Promise<void> {
  const where = whereaboutsOf(flags);
  const reports = await ('config' in where
    ? moveDaemon(where.config, flags)
    : moveFolder(where.stateDir, flags));
  if (flags.json) printJson(reports);
  else if (reports.length === 0) print('There is nothing to move');
  else
    for (const { job, states, runs } of reports)
      print(
        `${printable(job)}: moved ${counted(states, 'state')} and ${counted(runs, 'waiting run')}`,
      );
  const conflicts = reports.flatMap(({ job, conflicts }) =>
    conflicts.map((key) => `${job} ${key}`),
  );
  if (conflicts.length === 0) return;
  const named = conflicts.slice(0, MAX_NAMED).map(printable).join(', ');
  throw new LoopdError(
    'BAD_STATE',
    `${counted(conflicts.length, 'key')} stayed here, as Redis has a state for them too: ${named}. Have a program call erase() on each, with redis to keep this machine's state or without it to keep the fleet's. Then give this command again`,
  );
}
