import type { CommonOptions } from '../common-options.js';
import { print, printJson } from '../terminal.js';
import { withClient } from '../with-client.js';

interface BackfillFlags extends CommonOptions {
  readonly from: string;
  readonly to: string;
  readonly dryRun?: boolean;
}

export default async function backfill(flags: BackfillFlags, job: string): Promise<void> {
  const { from, to, dryRun } = flags;
  const slots = await withClient(flags, (client) => client.backfill(job, { from, to, dryRun }));
  if (flags.json) return printJson(slots);
  const times = slots.map(({ time }) => new Date(time).toISOString());
  if (dryRun) for (const time of times) print(time);
  const which =
    times.length === 1
      ? `1 run of ${job}, for ${times[0]}`
      : `${times.length} runs of ${job}, for ${times[0]} to ${times.at(-1)}`;
  print(`${dryRun ? 'Would queue' : 'Queued'} ${which}`);
}
