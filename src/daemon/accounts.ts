import { execFileSync } from 'node:child_process';
import { homedir, userInfo } from 'node:os';

export interface Account {
  readonly name: string;
  readonly uid: number;
  readonly gid: number;
  readonly home: string;
}

export function ownAccount(): Account {
  const [uid, gid] = [process.geteuid?.() ?? -1, process.getegid?.() ?? -1];
  try {
    return { name: userInfo().username, uid, gid, home: homedir() };
  } catch {
    return { name: `${uid}`, uid, gid, home: process.env.HOME ?? '/' }; // A container's user may have no entry.
  }
}

/** By name or number, from wherever the system keeps its users. */
export function findAccount(user: string): Account | undefined {
  try {
    const [program, flag] = process.platform === 'darwin' ? ['id', '-P'] : ['getent', 'passwd'];
    const fields = execFileSync(program, [flag, '--', user], { encoding: 'utf8', stdio: 'pipe' })
      .trim()
      .split(':');
    return {
      name: `${fields[0]}`,
      uid: Number(fields[2]),
      gid: Number(fields[3]),
      home: `${fields.at(-2)}`,
    };
  } catch {
    return undefined;
  }
}
