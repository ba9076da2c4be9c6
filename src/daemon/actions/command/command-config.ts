import { type Account, findAccount, ownAccount } from '../../os/accounts.js';
import { resolvePath } from '../../settings/find-config.js';
import type { JobSource, Parsed, Values } from '../../settings/kind.js';
import type { ActionSource } from '../action-kind.js';
import { killTimeoutKey } from '../kill-timeout.js';
import { maxOutputKey } from '../output.js';
import { secretsKey } from '../secret-mask.js';
import { checkExitCodes, type ExitCodes, exitCodesKey } from './exit-codes.js';

export interface CommandConfig {
  readonly kind: 'run';
  readonly run: string | readonly string[];
  readonly shell: string;
  readonly cwd: string;
  /** When `cwd` does not exist, the first of these that does is used. */
  readonly cwdFallbacks: readonly string[];
  /** A null unsets the variable. */
  readonly env: Readonly<Record<string, string | null>>;
  readonly inheritEnv: boolean;
  readonly stdin: string | undefined;
  /** Present only for another user than the daemon's. */
  readonly user: Account | undefined;
  /** Whether a run can stand for several events, which then come in files even if there is one. */
  readonly batches: boolean;
  /** Whether a run ends with its first process, and leaves the others running. */
  readonly detach: boolean;
  readonly killTimeout: number;
  readonly maxOutput: number;
  /** This and those below are absent unless they are given, as digests of the config are stored. */
  readonly envFiles?: readonly string[];
  readonly secrets?: readonly string[];
  readonly exitCodes?: ExitCodes;
}

export function commandSchema(values: Values) {
  const { z, text, textOrNumber, oneOrList, flag } = values;
  return {
    run: z
      .union([text, z.array(textOrNumber.transform(String)).min(1)])
      .optional()
      .describe('A list of arguments, or a shell command.'),
    cwd: oneOrList(text)
      .default(['.'])
      .describe(
        "The command's folder, or a list of which the first that exists is used. Default: that of this file.",
      ),
    env: z
      .record(
        z.string().regex(/^[^=\0]+$/, 'A name cannot hold "="'),
        z
          .union([z.string(), z.number(), z.boolean(), z.null()])
          .transform((value) => (value === null ? null : String(value))),
      )
      .default({})
      .describe('Variables to set. A null unsets one. {payload.a.b} gives a field of the payload.'),
    envFile: oneOrList(text)
      .optional()
      .describe('Files of NAME=value lines, which are read at each run.'),
    secrets: secretsKey(values),
    inheritEnv: flag.default(true).describe("Whether the command gets the daemon's environment."),
    stdin: z.string().optional().describe("The command's standard input."),
    shell: text.default('/bin/sh').describe('For a run that is text.'),
    user: textOrNumber
      .transform(String)
      .optional()
      .describe('Whom to run the command as. The daemon must be root.'),
    detach: flag
      .default(false)
      .describe('End the run with its first process, and leave what that started running.'),
    exitCodes: exitCodesKey(values),
    killTimeout: killTimeoutKey(values),
    maxOutput: maxOutputKey(values),
  };
}

type ParsedCommand = Parsed<ReturnType<typeof commandSchema>>;

export function resolveCommand(
  job: ParsedCommand,
  source: ActionSource,
): CommandConfig | undefined {
  const { keys, folder, folderOf, report, batchedBy } = source;
  const { run, shell, env, inheritEnv, stdin, detach, killTimeout, maxOutput, secrets } = job;
  const user = resolveUser(job.user, source);
  if (run === undefined) return undefined;
  if (run[0] === '') report('The first argument is the program, and cannot be empty', 'run');
  if (keys.includes('shell') && Array.isArray(run))
    report('A list of arguments runs with no shell. Remove this, or make run text', 'shell');
  const pathIn = (key: string) => (path: string) =>
    resolvePath(folderOf(key), user ? path.replace(/^~(?=\/|$)/, () => user.home) : path);
  const [cwd = folder, ...cwdFallbacks] = job.cwd.map(pathIn('cwd'));
  const envFiles = job.envFile?.map(pathIn('envFile'));
  const batches = batchedBy !== undefined;
  const { exitCodes } = job;
  if (exitCodes) checkExitCodes(exitCodes, source);
  return {
    kind: 'run',
    run,
    shell,
    cwd,
    cwdFallbacks,
    env,
    inheritEnv,
    stdin,
    user,
    batches,
    detach,
    killTimeout,
    maxOutput,
    ...(envFiles && { envFiles }),
    ...(secrets && { secrets }),
    ...(exitCodes && { exitCodes }),
  };
}

function resolveUser(user: string | undefined, { report }: JobSource): Account | undefined {
  if (user === undefined) return undefined;
  const [account, own] = [findAccount(user), ownAccount()];
  if (!account) report(`There is no user "${user}" on this machine`, 'user');
  else if (own.uid !== 0 && account.uid !== own.uid)
    report(`Only a daemon that is root can run a command as ${user}`, 'user');
  return account?.uid === own.uid ? undefined : account;
}
