// What the system knows about other processes. Linux is asked through /proc, the others through ps.

import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { uptime } from 'node:os';
import { wallNow } from '../../base/clock.js';
import { codeOf } from '../../base/errors.js';

export interface ProcessFacts {
  readonly pid: number;
  readonly group: number;
  /** Without /proc it is the group, since macOS's ps does not tell. */
  readonly session: number;
  /** Tells the process from a later one that was given the same pid. */
  readonly started: string;
  /** It has ended, and only waits for a parent to notice. */
  readonly zombie: boolean;
}

const hasProc = existsSync('/proc/self/stat');

function readProc(path: string): string {
  try {
    return readFileSync(`/proc/${path}`, 'latin1');
  } catch {
    return '';
  }
}

function fromProc(pid: number): ProcessFacts[] {
  const stat = readProc(`${pid}/stat`);
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  if (stat === '') return [];
  // The first thread of a process shows as a zombie while the others are still ending.
  const zombie = fields[0] === 'Z' && Number(fields[17]) <= 1;
  const [group, session] = [Number(fields[2]), Number(fields[3])];
  return [{ pid, group, session, started: `${fields[19]}`, zombie }];
}

function fromPs(): ProcessFacts[] {
  const table = execFileSync('ps', ['-A', '-o', 'pid=,pgid=,stat=,lstart='], { encoding: 'utf8' });
  return table
    .trim()
    .split('\n')
    .map((row) => {
      const [pid, group, state = '', ...started] = row.trim().split(/\s+/);
      return {
        pid: Number(pid),
        group: Number(group),
        session: Number(group),
        started: started.join(' '),
        zombie: state.startsWith('Z'),
      };
    });
}

export function liveProcesses(): ProcessFacts[] {
  const all = hasProc
    ? readdirSync('/proc').map(Number).filter(Boolean).flatMap(fromProc)
    : fromPs();
  return all.filter(({ zombie }) => !zombie);
}

export function findProcess(pid: number): ProcessFacts | undefined {
  return (hasProc ? fromProc(pid) : fromPs()).find((facts) => facts.pid === pid);
}

/** Whether a quick look finds the process alive in the group. Without /proc, no look is quick. */
export function isSeenInGroup(pid: number, group: number): boolean {
  return hasProc && fromProc(pid).some((facts) => facts.group === group && !facts.zombie);
}

/** The `NAME=value` entries that a process started with, where they can be read. */
export function environmentOf(pid: number): string[] {
  return readProc(`${pid}/environ`).split('\0');
}

/** Returns whether there was such a group. */
export function signalGroup(group: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(-group, signal);
  } catch (error) {
    return codeOf(error) !== 'ESRCH';
  }
}

let boot: string | undefined;

/** Differs after each boot of the machine. */
export function bootId(): string {
  boot ??=
    readProc('sys/kernel/random/boot_id').trim() ||
    `${Math.round((wallNow() / 1000 - uptime()) / 60)}`;
  return boot;
}
