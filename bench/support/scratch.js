import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export const CLI = join(import.meta.dirname, '../../dist/cli.js');

// Each folder and each program has a listener of its own for the exit.
process.setMaxListeners(0);

export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'loopd-bench-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Starts a program that ends, at the latest, when this one does. */
export function launch(command, args, options) {
  const child = spawn(command, args, { stdio: ['ignore', 'pipe', 'inherit'], ...options });
  process.prependListener('exit', () => child.kill('SIGKILL'));
  return child;
}

export async function startDaemon(folder, settings, via = []) {
  const config = join(folder, 'loopd.json');
  process.env.XDG_STATE_HOME = folder;
  writeFileSync(config, JSON.stringify({ stateDir: 'state', ...settings }));
  const [command, ...args] = [...via, process.execPath, CLI, 'run', '-c', config];
  const child = launch(command, args);
  for (let text = ''; !text.includes('started with'); ) text += await once(child.stdout, 'data');
  child.stdout.resume();
  const { Client } = await import('loopd/daemon');
  return { child, config, client: await Client.connect({ config }) };
}

export function residentMb(pid) {
  return Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024;
}
