// The hidden subcommand by which `history` reads a store in a process of its own.

import { matcherOf } from '../../control/match-selector.js';
import type { RunSelector } from '../../control/protocol/selector-types.js';
import { readStoredHistory, type StoredQuery } from '../../engine/runs/stored-history.js';
import type { CommonOptions } from '../common-options.js';

/** A `StoredQuery` as JSON can carry it, with a selector in the place of its matcher. */
export type StoreQuestion =
  | Exclude<StoredQuery, { matcher: unknown }>
  | { readonly job: string | undefined; readonly selector: RunSelector; readonly limit?: number };

export default async function readStore(
  _options: CommonOptions,
  store: string,
  json: string,
): Promise<void> {
  const asked: StoreQuestion = JSON.parse(json);
  const query =
    'selector' in asked ? { ...asked, matcher: await matcherOf(asked.selector) } : asked;
  process.stdout.write(`\n${JSON.stringify(await readStoredHistory(store, query))}`);
}
