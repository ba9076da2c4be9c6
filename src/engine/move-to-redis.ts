import { existsSync } from 'node:fs';
import { codeOf, LoopdError, messageOf } from '../base/errors.js';
import { Engine, type EngineSettings } from './engine.js';
import { FleetSender } from './redis/keys/fleet-sender.js';
import { type MoveReport, Mover } from './redis/keys/mover.js';
import type { RedisConfig } from './redis/redis-config.js';
import type { FindSharing } from './runs/key-moves.js';
import { lockStateFolder } from './store/state-lock.js';
import { statePaths } from './store/state-paths.js';
import { checkStateFolder, closeStore, openStore } from './store/stored-format.js';

/** Its caller is told of whatever stops it. */
const NO_LOG = { logger: { info() {}, warn() {} }, trouble() {} };

/** Carries the keys of a state folder that nothing is running on into Redis. It is safe to cut off and to repeat. */
export async function moveToRedis(
  stateDir: string,
  config: RedisConfig,
  settings: EngineSettings,
  sharingOf: FindSharing,
): Promise<MoveReport[]> {
  if (!existsSync(statePaths(stateDir).store))
    throw new LoopdError('NOT_FOUND', `Nothing is stored in ${stateDir}`);
  const cleanups: (() => unknown)[] = [];
  try {
    cleanups.push(await lockStateFolder(stateDir));
    await checkStateFolder(stateDir);
    const database = await openStore(stateDir);
    cleanups.push(() => closeStore(stateDir, database));
    const engine = new Engine(database, NO_LOG, settings.history);
    cleanups.push(() => engine.drain().then(() => engine.close()));
    engine.keyHome.use(config);
    // What a crash has left running is queued again first.
    engine.configure(settings);
    await database.write(() => {});
    const sender = await FleetSender.open(config, NO_LOG);
    cleanups.push(() => sender.close());
    const { isConnected, problem = '' } = sender.redis;
    if (!isConnected) throw new LoopdError('REDIS_AWAY', problem);
    await engine.keyHome.settle();
    const staysHere = settings.jobs.filter(({ isShared }) => !isShared).map(({ name }) => name);
    return await new Mover(engine, sender.redis).moveAll(sharingOf, staysHere);
  } catch (error) {
    const advice = {
      ALREADY_RUNNING: `Something is running on ${stateDir}. Stop it first`,
      REDIS_AWAY: `${messageOf(error)}. Nothing is lost, so give this command again`,
    }[String(codeOf(error))];
    throw advice ? new LoopdError(String(codeOf(error)), advice, { cause: error }) : error;
  } finally {
    for (const cleanup of cleanups.reverse()) await cleanup();
  }
}
