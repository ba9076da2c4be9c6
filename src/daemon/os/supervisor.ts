// Whether something else started the daemon and would start it again. `loopd restart` would take
// such a daemon away from its supervisor, or end its container.
//
// The variables that systemd sets are no proof, since every terminal of a desktop and every command
// of cron inherits them. So the daemon must descend from the supervisor through wrappers alone.

import { readFileSync, readlinkSync } from 'node:fs';
import type { Supervisor } from '../../control/protocol/protocol.js';
import { environmentOf } from './process-table.js';

interface Ancestor {
  readonly pid: number;
  readonly name: string;
  readonly parent: number;
  readonly session: number;
  readonly hasTerminal: boolean;
}

type Environment = Readonly<Record<string, string | undefined>>;

/** Programs that only start another and wait for it. npm adds its arguments to its name. */
const WRAPPER = /^((a|ba|da|k|z)?sh|np[mx]( .*)?|sudo|su|runuser|flock|timeout|.*\.sh)$/;
const CONTAINER_INIT = /^(tini(-static)?|(docker|podman|dumb)-init|catatonit)$/;
const UNIT = /\.(service|scope)$/;
const CONTAINER: Supervisor = { name: 'a container', restart: 'docker restart CONTAINER' };

/** How to restart this daemon, for a message that goes: Use "…". */
export function restartCommand(): string {
  return ownSupervisor()?.restart ?? 'loopd restart';
}

let own: Supervisor | null | undefined;

export function ownSupervisor(): Supervisor | null {
  if (own === undefined) own = findSupervisor(process.pid);
  return own;
}

export function findSupervisor(pid: number): Supervisor | null {
  const env = variablesOf(pid);
  if (env.LOOPD_STARTER) return null;
  const daemon = readAncestor(pid);
  if (!daemon) return null;
  const line = [daemon];
  let top = daemon;
  let above = readAncestor(daemon.parent);
  // A shell on a terminal is a person's, not a wrapper.
  for (
    ;
    above && WRAPPER.test(above.name) && !above.hasTerminal;
    above = readAncestor(top.parent)
  ) {
    if (above.pid === 1 && above.session !== top.session) break; // It has adopted an orphan.
    top = above;
    line.push(top);
  }
  if (top.pid === 1) return CONTAINER;
  return (above && asParent(above, top, env)) ?? asSystemdService(line, above, env);
}

function asParent(parent: Ancestor, child: Ancestor, env: Environment): Supervisor | undefined {
  if (CONTAINER_INIT.test(parent.name)) {
    // Its other children are orphans that it has adopted.
    const [first] = readProc(`${parent.pid}/task/${parent.pid}/children`).split(' ');
    return !first || Number(first) === child.pid ? CONTAINER : undefined;
  }
  if (parent.name === 'runsv') return { name: 'runit', restart: `sv restart ${folderOf(parent)}` };
  if (parent.name === 's6-supervise')
    return { name: 's6', restart: `s6-svc -r ${folderOf(parent)}` };
  const { SUPERVISOR_GROUP_NAME: group, SUPERVISOR_PROCESS_NAME: program } = env;
  const isSupervisord = parent.name.startsWith('python')
    ? readProc(`${parent.pid}/cmdline`).includes('supervisord')
    : parent.name === 'supervisord';
  if (!isSupervisord) return undefined;
  const name = group && group !== program ? `${group}:${program}` : (program ?? 'PROGRAM');
  return { name: 'supervisord', restart: `supervisorctl restart ${quoted(name)}` };
}

/** @param line The daemon, and the wrappers above it. */
function asSystemdService(
  line: readonly Ancestor[],
  above: Ancestor | undefined,
  { SYSTEMD_EXEC_PID, INVOCATION_ID, NOTIFY_SOCKET, MANAGERPID = '1' }: Environment,
): Supervisor | null {
  // Before version 248 systemd does not name the process, but it does give it a session.
  const isMain = SYSTEMD_EXEC_PID
    ? line.some(({ pid }) => pid === Number(SYSTEMD_EXEC_PID))
    : (INVOCATION_ID || NOTIFY_SOCKET) &&
      above?.name === 'systemd' &&
      line.at(-1)?.session === line.at(-1)?.pid;
  if (!isMain) return null;
  const units = unitsOf(line[0]?.pid);
  // A unit with a view of its own control group alone cannot see its name.
  const unit = units.at(-1) ?? 'UNIT';
  if (unit.endsWith('.scope')) return null; // systemd did not start it, and cannot again.
  const isUsers = MANAGERPID !== '1' || units.slice(0, -1).some((name) => name.startsWith('user@'));
  return {
    name: 'systemd',
    restart: `systemctl ${isUsers ? '--user ' : ''}restart ${quoted(unit)}`,
  };
}

/** The units that hold a process, the outermost first. systemd uses one of two hierarchies. */
function unitsOf(pid: number | undefined): string[] {
  const paths = readProc(`${pid}/cgroup`).match(/(?<=^(0:|\d+:name=systemd):).*/gm) ?? [];
  const lists = paths.map((path) => path.split('/').filter((name) => UNIT.test(name)));
  return lists.find((units) => units.length > 0) ?? [];
}

function readAncestor(pid: number): Ancestor | undefined {
  const [, name, rest] = /^\d+ \((.*)\) (.*)/s.exec(readProc(`${pid}/stat`)) ?? [];
  if (name === undefined || rest === undefined) return undefined;
  const [, parent = 0, , session = 0, terminal] = rest.split(' ').map(Number);
  return { pid, name, parent, session, hasTerminal: terminal !== 0 };
}

function variablesOf(pid: number): Environment {
  if (pid === process.pid) return process.env;
  return Object.fromEntries(environmentOf(pid).map((entry) => entry.split(/=(.*)/s, 2)));
}

/** runsv and s6-supervise work in the folder of their service, which only their user can see. */
function folderOf({ pid }: Ancestor): string {
  try {
    return quoted(readlinkSync(`/proc/${pid}/cwd`));
  } catch {
    return 'SERVICE_FOLDER';
  }
}

function quoted(word: string): string {
  return /^[\w@:./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

function readProc(path: string): string {
  try {
    return readFileSync(`/proc/${path}`, 'utf8');
  } catch {
    return '';
  }
}
