import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, fchownSync, openSync } from 'node:fs';
import { Socket } from 'node:net';
import { devNull } from 'node:os';
import { signalNumber } from '../../../base/signal-names.js';
import type { StreamName } from '../../../control/protocol/output-types.js';
import { type Stdio, withCoveredDescriptors } from '../../../engine/store/private-descriptors.js';
import {
  type Command,
  checkResult,
  type Exit,
  findAddon,
  quickSpawn,
} from '../../../linux/index.js';
import { type Report, RUN_AS_USER } from './run-as-user.js';

export interface Launch extends Command {
  readonly stdinFile: string | undefined;
}

export interface StartedProcess {
  /** Absent if it did not start, and then `exited` rejects with why. */
  readonly pid: number | undefined;
  readonly exited: Promise<Exit>;
  readonly streams: Record<StreamName, Socket | null>;
}

type NodeExit = [code: number | null, signal: NodeJS.Signals | null];

/** Starts a command as the leader of a new session, with its output piped to this process. */
export function startProcess(launch: Launch): StartedProcess {
  const { user, stdinFile = devNull } = launch;
  const addon = findAddon();
  const stdio = [openSync(stdinFile, 'r')];
  const readEnds: number[] = [];
  try {
    if (!addon) return forkAndExec(launch, [stdio[0], 'pipe', 'pipe']);
    const pipe = () => {
      const ends = Buffer.alloc(8);
      checkResult(addon.openPipe(ends), 'pipe');
      const [read, write] = [ends.readInt32LE(0), ends.readInt32LE(4)];
      readEnds.push(read);
      stdio.push(write);
      if (user) fchownSync(write, user.uid, user.gid);
    };
    pipe();
    pipe();
    const { pid, exited } = quickSpawn(addon, launch, stdio) ?? forkAndExec(launch, stdio);
    // Only now, so that the command does not wait for them to be made.
    const [stdout = null, stderr = null] = readEnds
      .splice(0)
      .map((fd) => new Socket({ fd, readable: true, writable: false }).resume());
    return { pid, exited, streams: { stdout, stderr } };
  } finally {
    for (const fd of [...stdio, ...readEnds]) closeSync(fd);
  }
}

function forkAndExec(launch: Launch, stdio: Stdio): StartedProcess {
  const {
    argv: [program = '', ...args],
    env,
    cwd,
    user,
  } = launch;
  if (user?.groups.some((group) => group !== user.gid)) return startWithGroups(launch, stdio);
  const identity = user && { uid: user.uid, gid: user.gid };
  const child = withCoveredDescriptors(stdio, (covered) =>
    spawn(program, args, { cwd, env, stdio: covered, detached: true, ...identity }),
  );
  return started(child, once(child, 'exit') as Promise<NodeExit>);
}

/** Node's spawn can give a user no group but the primary one, so a program goes between. */
function startWithGroups(launch: Launch, stdio: Stdio): StartedProcess {
  const args = ['--eval', RUN_AS_USER];
  const child = withCoveredDescriptors([...stdio, 'ipc'], (covered) =>
    spawn(process.execPath, args, { cwd: '/', env: {}, stdio: covered, detached: true }),
  );
  let report: Report | undefined;
  child.once('message', (message: Report) => {
    report = message;
  });
  if (child.pid !== undefined) child.send(launch, () => {}); // If it has died, its exit says so.
  const ended = Promise.all([once(child, 'exit'), once(child, 'disconnect')]);
  return started(
    child,
    ended.then(([own]) => {
      if (!report) return own as NodeExit;
      if ('exit' in report) return report.exit;
      throw Object.assign(new Error(report.message), { code: report.code });
    }),
  );
}

function started(child: ChildProcess, exit: Promise<NodeExit>): StartedProcess {
  return {
    pid: child.pid,
    exited: exit.then(([code, signal]) => ({
      code: code ?? 0,
      signal: signal ? signalNumber(signal) : 0,
    })),
    streams: { stdout: child.stdout as Socket | null, stderr: child.stderr as Socket | null },
  };
}
