// `history` with no daemon to ask. It takes no lock, so a daemon can start meanwhile and reuse the
// pages that are being read. So the reading is done by a process that may crash, and it counts only
// if the store has not changed by the end.

import { execFile } from 'node:child_process';
import { existsSync, statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { checkCount } from '../base/argument-checks.js';
import { LoopdError } from '../base/errors.js';
import { temporaryPlaces } from '../base/files/scratch-folder.js';
import { didYouMean } from '../base/text/did-you-mean.js';
import { matcherOf } from '../control/match-selector.js';
import type { HistoryQuery } from '../control/protocol/protocol.js';
import type { RunSelector } from '../control/protocol/selector-types.js';
import type { ListedRun, Run } from '../control/protocol/trigger-event.js';
import type { Whereabouts } from '../daemon/client/find-daemon.js';
import { peekPaths } from '../daemon/config/peek.js';
import { followRunningLink, hintOfOtherUser } from '../daemon/state/state-folder.js';
import { decodeValue } from '../durable/values/stored-values.js';
import { checkKey } from '../engine/runs/key-checks.js';
import { MAX_LISTED } from '../engine/runs/listing.js';
import type { StoredHistory } from '../engine/runs/stored-history.js';
import type { StoredKey } from '../engine/runs/stored-key.js';
import { withPrivateView } from '../engine/store/private-view.js';
import { statePaths } from '../engine/store/state-paths.js';
import { checkStateFolder } from '../engine/store/stored-format.js';
import type { StoreQuestion } from './commands/read-store.js';

export interface HistoryOnDisk<Found> {
  readonly found: Found;
  readonly stateDir: string;
  /** What is missing from it, in a fleet. */
  readonly gap: string | undefined;
}

const FLEET_GAP =
  'Runs that went through Redis are not in the state folder. Only a running daemon of the fleet can show them';

/** Resolves with nothing if a daemon has been at the store meanwhile. */
export async function historyOnDisk(
  where: Whereabouts,
  { run, limit = 20, ...selector }: HistoryQuery & { readonly run: string | undefined },
): Promise<HistoryOnDisk<ListedRun[] | Run> | undefined> {
  const read = await readUnchanged(
    where,
    run !== undefined
      ? { run }
      : {
          ...(await checked(selector)),
          limit: Math.min(checkCount('the limit', limit), MAX_LISTED),
        },
  );
  if (!read) return undefined;
  const { found, stateDir, hasRedis } = read;
  const gap = hasRedis ? FLEET_GAP : undefined;
  if (!found)
    throw new LoopdError(
      'NOT_FOUND',
      `There is no run "${run}" in ${stateDir}${gap ? `. ${gap}` : ''}`,
    );
  return { found: found as ListedRun[] | Run, stateDir, gap };
}

export async function countOnDisk(
  where: Whereabouts,
  selector: RunSelector,
): Promise<HistoryOnDisk<number> | undefined> {
  const read = await readUnchanged(where, await checked(selector));
  if (!read) return undefined;
  const { found, stateDir, hasRedis } = read;
  return { found: found as number, stateDir, gap: hasRedis ? FLEET_GAP : undefined };
}

export async function keyOnDisk(
  where: Whereabouts,
  asked: { job: string; key: string; limit: number },
) {
  const [job, key, limit] = [
    asked.job.normalize(),
    checkKey(asked.key),
    Math.min(asked.limit, MAX_LISTED),
  ];
  const read = await readUnchanged(where, { job, key, limit });
  if (!read) return undefined;
  const stored = read.found as StoredKey;
  if (read.hasRedis && stored.state === undefined && stored.runs.length === 0)
    throw new LoopdError(
      'NOT_RUNNING',
      `Nothing is running on ${read.stateDir}, and its fleet's keys are in Redis. Ask a machine that is running`,
    );
  const state = stored.state && decodeValue(stored.state);
  return { found: { job, key, ...stored, state }, stateDir: read.stateDir };
}

async function readUnchanged(where: Whereabouts, query: StoreQuestion) {
  const configFile = 'config' in where ? where.config : undefined;
  const { stateDir, hasRedis } =
    'config' in where ? findState(where.config) : { ...where, hasRedis: false };
  const before = stampOf(stateDir);
  const [outcome] = await Promise.allSettled([readFolder(configFile, stateDir, query)]);
  if (stampOf(stateDir) !== before) return undefined;
  if (outcome.status === 'rejected') throw outcome.reason;
  const { found, jobNames, wasInFleet } = outcome.value;
  if ('job' in query && query.job !== undefined && !jobNames.includes(query.job))
    await checkJobExists(configFile, query.job, jobNames);
  return { found, stateDir, hasRedis: configFile ? hasRedis : wasInFleet };
}

/** What is wrong with it is found here, since an error of the reader would pass for a damaged store. */
async function checked(selector: RunSelector) {
  await matcherOf(selector);
  return { job: selector.job?.normalize(), selector };
}

/** A daemon that crashed has left its link, which serves if the config has been broken since. */
function findState(configFile: string): { stateDir: string; hasRedis: boolean } {
  const linked = followRunningLink(configFile);
  try {
    const { stateDir, hasRedis } = peekPaths(configFile);
    return { stateDir: existsSync(stateDir) ? stateDir : (linked ?? stateDir), hasRedis };
  } catch (error) {
    if (linked === undefined) throw error;
    return { stateDir: linked, hasRedis: false };
  }
}

/** It changes with each commit, and when a daemon opens or closes the store. */
function stampOf(stateDir: string): string {
  const { store, seal } = statePaths(stateDir);
  return [store, seal]
    .map((file) => statSync(file, { bigint: true, throwIfNoEntry: false }))
    .map((stats) => `${stats?.size} ${stats?.mtimeNs}`)
    .join();
}

async function readFolder(
  configFile: string | undefined,
  stateDir: string,
  query: StoreQuestion,
): Promise<StoredHistory> {
  const { store } = statePaths(stateDir);
  await checkStateFolder(stateDir);
  if (!existsSync(store))
    throw new LoopdError(
      'NOT_RUNNING',
      `No daemon is running${configFile ? ` for ${configFile}` : ''}, and none has stored a run in ${stateDir}${configFile ? hintOfOtherUser(configFile, stateDir) : ''}`,
    );
  const cli = fileURLToPath(new URL('cli.js', import.meta.url));
  const read = (view: string) =>
    new Promise<StoredHistory>((resolve, reject) => {
      const args = [cli, 'read-store', view, JSON.stringify(query)];
      execFile(process.execPath, args, { maxBuffer: Infinity }, (error, stdout, stderr) => {
        // What NODE_OPTIONS loads may have printed something first.
        if (!error) return resolve(JSON.parse(/^\{"jobNames":[^\n]*/m.exec(stdout)?.[0] ?? '{}'));
        const why = error.signal ? `its reader was ended by ${error.signal}` : stderr.trim();
        reject(new LoopdError('BAD_STATE', `${store} cannot be read: ${why || error.code}`));
      });
    });
  return withPrivateView(store, temporaryPlaces(), read);
}

/** A job that has never run has an empty history, and a misspelt one must not seem to. */
export async function checkJobExists(
  configFile: string | undefined,
  job: string,
  stored: readonly string[],
): Promise<void> {
  const { jobNamesIn } = await import('../daemon/config/job-names.js');
  const names = [...(configFile ? jobNamesIn(configFile) : []), ...stored];
  if (!names.includes(job))
    throw new LoopdError('NOT_FOUND', `There is no job "${job}".${didYouMean(job, names)}`);
}
