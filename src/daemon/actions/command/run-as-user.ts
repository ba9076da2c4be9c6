// A program: becomes a user with all of that user's groups, which Node's spawn would drop, and runs
// one command. It starts as root, so the command's environment reaches it as a message and is never
// its own: a variable like NODE_OPTIONS may have come from that user's crontab.

import type { Command, Identity } from '../../../linux/index.js';

type Request = Command & { readonly user: Identity };

/** How Node saw the command end, or why it did not start. */
export type Report =
  | { readonly exit: [code: number | null, signal: NodeJS.Signals | null] }
  | { readonly code: string; readonly message: string };

/** Only its text reaches the other process, so it can use nothing from outside itself. */
function runAsUser(): void {
  const { spawn } = process.getBuiltinModule('node:child_process');
  const { constants } = process.getBuiltinModule('node:os');
  const { setgroups, setgid, setuid } = process as Required<NodeJS.Process>;
  const tell = (report: Report) =>
    process.send?.(report, undefined, undefined, () => process.exit());
  const fail = ({ code, message }: NodeJS.ErrnoException) => tell({ code: `${code}`, message });

  process.title = 'loopd run-as-user';
  process.once('message', ({ argv: [program = '', ...args], env, cwd, user }: Request) => {
    try {
      process.chdir(cwd);
      setgroups([...user.groups]);
      setgid(user.gid);
      setuid(user.uid);
      // What is sent to the group is meant for the command, whose end must still be reported.
      for (const name of Object.keys(constants.signals))
        if (!/^SIG(KILL|STOP|CHLD|SEGV|BUS|FPE|ILL)$/.test(name)) process.on(name, () => {});
      spawn(program, args, { env, stdio: 'inherit' })
        .once('error', fail)
        .once('exit', (code, signal) => tell({ exit: [code, signal] }));
    } catch (error) {
      fail(error as NodeJS.ErrnoException);
    }
  });
}

/** For `node --eval`. It is no file, which an upgrade could take away under the daemon. */
export const RUN_AS_USER = `(${runAsUser})()`;
