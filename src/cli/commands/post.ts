import { lookAt } from '../../base/files/file-facts.js';
import { parseDuration } from '../../base/text/units.js';
import type { CommonOptions } from '../common-options.js';
import { exitStatusOf, readPayload } from '../one-run.js';
import { explanation } from '../run-text.js';
import { print, printError, printJson } from '../terminal.js';
import { withClient } from '../with-client.js';

interface PostFlags extends CommonOptions {
  readonly path?: string;
  readonly delay?: string;
  readonly at?: string;
  readonly key?: string;
  readonly id?: string;
  readonly wait?: boolean;
  readonly follow?: boolean;
}

export default async function post(
  flags: PostFlags,
  job: string,
  given: string | undefined,
): Promise<void> {
  const delay = flags.delay === undefined ? undefined : parseDuration(flags.delay);
  const at =
    flags.at === undefined
      ? undefined
      : (await import('../../daemon/settings/dates.js')).parseDate(flags.at);
  const payload = await readPayload(given);
  const { path, key, id, follow, json } = flags;
  const isMissing = path && !lookAt(path);
  const run = await withClient(flags, async (client) => {
    const posted = await client.post(job, { payload, path, delay, at, key, id });
    // It may be yet to come, or be on another machine of the fleet.
    if (path && isMissing)
      printError(`There is no file ${path} here. The run has been posted for it`);
    // What the run prints is then all that standard output has.
    if (!json) (follow ? printError : print)(posted.id);
    if (follow) return (await import('../follow-run.js')).followRun(client, posted.id, json);
    return flags.wait ? client.wait(posted.id) : posted;
  });
  if (json) printJson(run);
  if (run.reason) printError(`${run.state}: ${explanation(run)}`);
  if (flags.wait) process.exitCode = exitStatusOf(run);
}
