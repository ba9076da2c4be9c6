import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, fchownSync, openSync } from 'node:fs';
import { Socket } from 'node:net';
import { devNull } from 'node:os';
import { checkResult, findAddon } from '../../linux/addon.js';
import { type Command, type Exit, quickSpawn } from '../../linux/quick-spawn.js';
import { signalNumber } from '../../posix/signal-names.js';
import type { Account } from '../accounts.js';
import { exposedDescriptors } from '../private-descriptors.js';
import type { StreamName } from './output.js';

export interface Launch extends Command {
  readonly user: Account | undefined;
  readonly stdinFile: string | undefined;
}

export interface StartedProcess {
  /** Absent if it did not start, and then `exited` rejects with why. */
  readonly pid: number | undefined;
  readonly exited: Promise<Exit>;
  readonly streams: Record<StreamName, Socket | null>;
}

type Stdio = (number | 'pipe' | undefined)[];

/** Starts a command as the leader of a new session, with its output piped to this process. */
export function startProcess(launch: Launch): StartedProcess {
  const { user, stdinFile = devNull } = launch;
  const addon = findAddon();
  const stdio = [openSync(stdinFile, 'r')];
  try {
    if (!addon) {
      stdio.push(openSync(devNull, 'r'));
      const [input, nothing] = stdio;
      const given: Stdio = [input, 'pipe', 'pipe'];
      for (const fd of exposedDescriptors) given[fd] = nothing;
      return forkAndExec(launch, Array.from(given));
    }
    const pipe = () => {
      const ends = Buffer.alloc(8);
      checkResult(addon.openPipe(ends), 'pipe');
      const [read, write] = [ends.readInt32LE(0), ends.readInt32LE(4)];
      stdio.push(write);
      if (user) fchownSync(write, user.uid, user.gid);
      return new Socket({ fd: read, readable: true, writable: false }).resume();
    };
    const streams = { stdout: pipe(), stderr: pipe() };
    // posix_spawn cannot change the user.
    const quick = user ? undefined : quickSpawn(addon, launch, stdio);
    return { ...(quick ?? forkAndExec(launch, stdio)), streams };
  } finally {
    for (const fd of stdio) closeSync(fd);
  }
}

function forkAndExec(
  { argv: [program = '', ...args], env, cwd, user }: Launch,
  stdio: Stdio,
): StartedProcess {
  const identity = user && { uid: user.uid, gid: user.gid };
  const child = spawn(program, args, { cwd, env, stdio, detached: true, ...identity });
  const exit = once(child, 'exit') as Promise<[number | null, NodeJS.Signals | null]>;
  return {
    pid: child.pid,
    exited: exit.then(([code, signal]) => ({
      code: code ?? 0,
      signal: signal ? signalNumber(signal) : 0,
    })),
    streams: { stdout: child.stdout as Socket | null, stderr: child.stderr as Socket | null },
  };
}
