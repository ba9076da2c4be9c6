import type { TriggerConfig } from '../config/config.js';
import type { Job } from '../job.js';

export interface Trigger {
  /** When it will next fire, if that is known. */
  next?(): number | undefined;
  close(): unknown;
}

/**
 * Resolves once the trigger will notice every event. Each kind's code is loaded when it is first
 * used.
 */
export async function armTrigger(
  config: TriggerConfig,
  job: Job,
  ownPaths: readonly string[],
): Promise<Trigger> {
  switch (config.kind) {
    case 'watch':
      return (await import('./watch.js')).WatchTrigger.arm(config, job, ownPaths);
    case 'socket':
      return (await import('./socket.js')).SocketTrigger.arm(config, job);
    case 'signal':
      return (await import('./signal.js')).armSignal(config.signal, job);
    case 'cron':
      return new (await import('./cron.js')).CronTrigger(config, job);
    default:
      return (await import('./timers.js')).armTimer(config, job);
  }
}
