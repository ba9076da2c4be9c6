import { codeOf, LoopdError } from '../../base/errors.js';
import type { Client } from '../../daemon/client/client.js';
import { loadConfig } from '../../daemon/config/load-config.js';
import { findSupervisor } from '../../daemon/os/supervisor.js';
import { findConfig } from '../../daemon/settings/find-config.js';
import { loadLmdb } from '../../engine/store/load-lmdb.js';
import type { CommonOptions } from '../common-options.js';
import { withClient } from '../with-client.js';
import start from './start.js';
import stop from './stop.js';

async function refuseIfSupervised(client: Client): Promise<void> {
  const status = await client.status();
  // Right after an upgrade, the daemon is one that does not say.
  const supervisor =
    status.supervisor === undefined ? findSupervisor(status.pid) : status.supervisor;
  if (!supervisor) return;
  throw new LoopdError(
    'SUPERVISED',
    `The daemon runs under ${supervisor.name}, and a copy started from here would not. It was left running. Use "${supervisor.restart}"`,
  );
}

export default async function restart(options: CommonOptions): Promise<void> {
  loadConfig(findConfig(options.config)); // A bad config must not cost the daemon that is running.
  loadLmdb(); // Nor must a store that the new installation cannot open.
  try {
    await withClient(options, refuseIfSupervised);
    await stop(options);
  } catch (error) {
    if (codeOf(error) !== 'NOT_RUNNING') throw error;
  }
  await start(options);
}
