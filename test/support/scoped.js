// Things that are cleaned up when the test that made them ends.
import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { VirtualClock } from 'loopd/testing';
import { onTestFinished, vi } from 'vitest';

export function closing(thing) {
  onTestFinished(() => thing.close({ drain: false, timeout: 0 }));
  return thing;
}

export function virtualClock(options) {
  return closing(new VirtualClock(options));
}

export function writeFiles(folder, files) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content, { mode: name.endsWith('.sh') ? 0o755 : 0o644 });
  }
}

export function tempFolder(files = {}) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'loopd-')));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  writeFiles(folder, files);
  return folder;
}

/** Returns a function that gives what loopd has printed so far, as "where: message". */
export function printedErrors() {
  const spy = vi.spyOn(console, 'error').mockImplementation(() => {});
  onTestFinished(() => spy.mockRestore());
  return () => spy.mock.calls.map(([, where, error]) => `${where}: ${error.message ?? error}`);
}
