// The hidden subcommand by which `history` reads a store in a process of its own.

import { readStoredHistory } from '../../engine/runs/stored-history.js';
import type { CommonOptions } from '../common-options.js';

export default async function readStore(
  _options: CommonOptions,
  store: string,
  query: string,
): Promise<void> {
  process.stdout.write(`\n${JSON.stringify(await readStoredHistory(store, JSON.parse(query)))}`);
}
