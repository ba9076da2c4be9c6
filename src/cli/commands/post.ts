import { isUtf8 } from 'node:buffer';
import { InvalidArgumentError } from '../../base/errors.js';
import { lookAt } from '../../base/files/file-facts.js';
import { parseDuration } from '../../base/text/units.js';
import { MAX_PAYLOAD_BYTES } from '../../engine/runs/large-payloads.js';
import type { CommonOptions } from '../common-options.js';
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
}

/** Reads no further than it takes for the daemon to refuse it. */
async function readPayload(): Promise<string> {
  let bytes = Buffer.alloc(0);
  for await (const chunk of process.stdin) {
    bytes = Buffer.concat([bytes, chunk]);
    if (bytes.length > MAX_PAYLOAD_BYTES) return bytes.toString();
  }
  if (isUtf8(bytes)) return bytes.toString();
  throw new InvalidArgumentError('The payload is not UTF-8 text. Post the path of a file instead');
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
  const payload = given === '-' ? await readPayload() : given;
  const { path, key, id } = flags;
  const isMissing = path && !lookAt(path);
  const run = await withClient(flags, async (client) => {
    const posted = await client.post(job, { payload, path, delay, at, key, id });
    // It may be yet to come, or be on another machine of the fleet.
    if (path && isMissing)
      printError(`There is no file ${path} here. The run has been posted for it`);
    if (!flags.json) print(posted.id);
    return flags.wait ? client.wait(posted.id) : posted;
  });
  if (flags.json) printJson(run);
  if (run.reason) printError(`${run.state}: ${explanation(run)}`);
  if (flags.wait && run.state !== 'succeeded') process.exitCode = run.exitCode || 1;
}
