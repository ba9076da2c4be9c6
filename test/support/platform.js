import { spawnSync } from 'node:child_process';
import { createRequire } from 'node:module';
import { WatchManager } from 'loopd/fs';

const probe = new WatchManager({ backend: 'inotify' });
export const hasAddon = await probe.addWatch(import.meta.filename, 1).then(Boolean, () => false);
await probe.close();

export const addon =
  hasAddon && createRequire(import.meta.url)(`../../dist/addon-${process.arch}.node`);

/** Whether a command works here. CI installs everything, so there a missing one is a failure. */
export function available(what, command, ...args) {
  const { error, status } = spawnSync(command, args, { stdio: 'ignore' });
  const works = !error && (args.includes('--help') || status === 0);
  if (!works && process.env.CI) throw new Error(`CI needs ${what}`);
  if (!works) console.warn(`Skipping the tests that need ${what}: "${command}" does not work here`);
  return works;
}

/** Code for a script's first line, after its imports: gives up root, to which nothing is forbidden. */
export const DROP_ROOT = 'if (process.getuid() === 0) process.setuid(65534);';
