import { existsSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { LoopdError } from '../../base/errors.js';
import { syncFolder, syncFoldersAbove } from '../../base/files/sync-folder.js';
import { Database } from './database.js';
import { inspectStore } from './inspection.js';
import { loadLmdb } from './load-lmdb.js';
import { statePaths } from './state-paths.js';

const FORMAT = 2;

/** After a crash, which LMDB survives by design, only the two ends of each table are read. */
const ENTRIES_READ_AFTER_CRASH = 2000;

function refusal(stateDir: string, why: string, fix: string): LoopdError {
  return new LoopdError(
    'BAD_STATE',
    `The state folder ${stateDir} ${why}. Nothing in it was changed. ${fix}`,
  );
}

function damaged(stateDir: string, detail: string): LoopdError {
  return refusal(
    stateDir,
    `is damaged: ${detail}`,
    'Restore it from a backup, or move it away to start afresh',
  );
}

function sealOf(store: string): string {
  const { size, mtimeNs } = statSync(store, { bigint: true });
  return `${size} ${mtimeNs}\n`;
}

function readFormat(file: string): unknown {
  const text = readFileSync(file, 'utf8');
  try {
    return JSON.parse(text).format;
  } catch {
    return undefined;
  }
}

/** Throws unless the folder is new, or sound and of a format that we read. It changes nothing. */
export async function checkStateFolder(stateDir: string): Promise<void> {
  const { format: formatFile, store, seal } = statePaths(stateDir);
  if (!existsSync(formatFile)) {
    if (existsSync(store)) throw damaged(stateDir, 'format.json is missing');
    return;
  }
  const format = readFormat(formatFile);
  if (typeof format === 'number' && format > FORMAT) {
    throw refusal(
      stateDir,
      `has format ${format}, and this loopd reads format ${FORMAT}`,
      'Upgrade loopd',
    );
  }
  if (format !== 1 && format !== FORMAT)
    throw damaged(stateDir, 'format.json cannot be understood');
  if (!existsSync(store)) {
    if (existsSync(`${store}.new`)) return; // The first start was cut off.
    throw damaged(stateDir, 'runs.mdb is missing');
  }
  const wasSealed = existsSync(seal);
  if (wasSealed && readFileSync(seal, 'utf8') === sealOf(store)) return;
  loadLmdb(); // If it cannot load, its error says more than the reader's would.
  const finding = await inspectStore(
    store,
    wasSealed ? Infinity : ENTRIES_READ_AFTER_CRASH,
    format,
  );
  if (finding.stage === 'damaged')
    throw damaged(stateDir, `runs.mdb cannot be read (${finding.why})`);
  if (finding.stage === 'hindered')
    throw refusal(stateDir, `could not be checked: ${finding.why}`, 'Mend that, and start again');
}

/** Opens the store of a folder that has been checked and locked. */
export async function openStore(stateDir: string): Promise<Database> {
  const { format, store, seal } = statePaths(stateDir);
  loadLmdb(); // Before anything is written.
  if (!existsSync(store)) {
    // In an order that leaves, wherever it is cut off, a folder that the next start accepts. A disk
    // may keep any of the changes since the last flush, so there is one between each two steps.
    syncFoldersAbove(stateDir);
    writeFileSync(`${store}.new`, '', { mode: 0o600 });
    await new Database(`${store}.new`).close();
    rmSync(`${store}.new-lock`);
    writeFormat(stateDir);
    renameSync(`${store}.new`, store);
  }
  rmSync(seal, { force: true });
  // Even if nothing has changed here: the last start may have been killed before its own flush.
  syncFolder(stateDir);
  const database = new Database(store);
  try {
    // Format 2 only adds a table, which opening has made. Until this is done, format 1 holds too.
    if (readFormat(format) !== FORMAT) writeFormat(stateDir);
  } catch (error) {
    await database.close();
    throw error;
  }
  return database;
}

function writeFormat(stateDir: string): void {
  const { format } = statePaths(stateDir);
  const text = `${JSON.stringify({ format: FORMAT })}\n`;
  writeFileSync(`${format}.new`, text, { mode: 0o600, flush: true });
  syncFolder(stateDir);
  renameSync(`${format}.new`, format);
  syncFolder(stateDir);
}

/** Notes how the closed store looks, so that the next start need not read it through. */
export async function closeStore(stateDir: string, database: Database): Promise<void> {
  const { store, seal } = statePaths(stateDir);
  await database.close();
  try {
    writeFileSync(seal, sealOf(store), { mode: 0o600, flush: true });
    syncFolder(stateDir);
  } catch {
    rmSync(seal, { force: true }); // The disk is full.
  }
}
