import { codeOf, LoopdError, messageOf } from '../../base/errors.js';
import type { Client } from '../../daemon/client/client.js';
import { findConfig } from '../../daemon/settings/find-config.js';
import type { CommonOptions } from '../common-options.js';
import { printWarningsOf } from '../config-warnings.js';
import { print, printJson } from '../terminal.js';
import { describeVersionGap } from '../version-gap.js';
import { withClient } from '../with-client.js';

/** A daemon before 0.8 does not know that it has been upgraded, and only misses a file. */
async function explain(error: unknown, client: Client): Promise<never> {
  const status = await client.status().catch(() => undefined);
  const gap = status && status.version === undefined && describeVersionGap(status);
  throw gap ? new LoopdError(String(codeOf(error)), `${messageOf(error)}\n${gap}`) : error;
}

export default async function reload(options: CommonOptions): Promise<void> {
  const changes = await withClient(options, (client) =>
    client.reload().catch((error) => explain(error, client)),
  );
  const parts = Object.entries(changes).flatMap(([kind, jobs]) =>
    jobs.length > 0 ? `${kind} ${jobs.join(', ')}` : [],
  );
  if (options.json) {
    printJson(changes);
    return;
  }
  await printWarningsOf(findConfig(options.config));
  print(`Reloaded: ${parts.join('; ') || 'no job has changed'}`);
}
