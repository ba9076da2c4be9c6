import { readFileSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { codeOf, messageOf } from '../../../base/errors.js';
import { findSignalName } from '../../../base/signal-names.js';
import type { StreamName } from '../../../control/protocol/output-types.js';
import type { Outcome } from '../../../engine/runs/run.js';
import { waitAtMost } from '../../../engine/time/timers.js';
import { ProcessGroup } from '../../os/process-group.js';
import type { Action, Attempt, JobEvent } from '../../runs/action.js';
import { Output } from '../output.js';
import { PlaceholderError } from '../payload-fields.js';
import { Secrets, secretsOf } from '../secret-mask.js';
import type { CommandConfig } from './command-config.js';
import { CommandFields } from './command-fields.js';
import { meaningOf, outcomeOfExit } from './exit-codes.js';
import { withExported } from './export-file.js';
import { type Place, placesOfCode } from './field-places.js';
import { baseEnvironment, Invocation, withEnvFiles } from './invocation.js';
import { discardOutput, discardOutputAtExit } from './left-output.js';
import { startProcess } from './start-process.js';

/**
 * How long to wait for the last output, which a process that has left the group may be holding
 * open.
 */
const LAST_OUTPUT_MS = 200;

/**
 * Runs a command in a session of its own. The run lasts as long as its first process's group does,
 * or with `detach` as long as that process.
 */
export class CommandAction implements Action {
  readonly startsProcesses = true;
  readonly #config: CommandConfig;
  readonly #folders: readonly string[];
  readonly #code: ReadonlySet<Place>;
  #environment: NodeJS.ProcessEnv | undefined;

  constructor(config: CommandConfig) {
    this.#config = config;
    this.#folders = [config.cwd, ...config.cwdFallbacks];
    this.#code = placesOfCode(config);
  }

  async perform(attempt: Attempt): Promise<Outcome> {
    let invocation: Invocation | undefined;
    let secrets = new Secrets();
    try {
      const fields = new CommandFields(attempt.event);
      const environment = this.#environmentWith(fields);
      secrets = secretsOf(this.#config, environment);
      invocation = new Invocation(this.#config, attempt, fields, this.#code);
      return await this.#run(invocation, environment, secrets, attempt);
    } catch (error) {
      const exitCode = { ENOENT: 127, EACCES: 126 }[String(codeOf(error))];
      const reason = secrets.mask(this.#whyNotStarted(error, invocation?.argv[0]));
      const isFatal = meaningOf(exitCode, this.#config.exitCodes) === 'fatal';
      const isPermanent = isFatal || error instanceof PlaceholderError;
      return { state: 'failed', reason, exitCode, isPermanent };
    } finally {
      invocation?.removeFiles();
    }
  }

  /** It leaves out the variables that the command only inherits. */
  preview(event: JobEvent): object {
    const { env, user } = this.#config;
    const fields = new CommandFields(event);
    const own = Object.entries(this.#environmentWith(fields)).filter(
      ([name, value]) => name in env || value !== process.env[name],
    );
    const invocation = new Invocation(
      this.#config,
      { event, privateFolder: tmpdir() },
      fields,
      this.#code,
    );
    const { argv: command, variables, stdinFile } = invocation;
    const stdin = stdinFile && readFileSync(stdinFile, 'utf8');
    invocation.removeFiles();
    const all = { ...Object.fromEntries(own), ...variables };
    return { command, folder: this.#folder(), user: user?.name, stdin, variables: all };
  }

  async close(): Promise<void> {}

  #environmentWith(fields: CommandFields): NodeJS.ProcessEnv {
    this.#environment ??= baseEnvironment(this.#config);
    const filled = { ...this.#environment, ...fields.variables(this.#config.env) };
    return withEnvFiles(filled, this.#config);
  }

  #folder(): string {
    return this.#folders.find(isFolder) ?? this.#config.cwd;
  }

  async #run(
    invocation: Invocation,
    environment: NodeJS.ProcessEnv,
    secrets: Secrets,
    attempt: Attempt,
  ): Promise<Outcome> {
    const { newLog, earlyEnd, onProcess, openOutput } = attempt;
    const { argv, variables, stdinFile } = invocation;
    const { user, detach, exitCodes } = this.#config;
    const cwd = this.#folder();
    const env = { ...environment, ...variables };
    const { pid, exited, streams } = startProcess({ argv, env, cwd, user, stdinFile });
    const output = new Output(newLog(), this.#config.maxOutput, secrets, openOutput);
    const drained = Object.entries(streams).map(([name, stream]) => {
      stream
        ?.on('data', (chunk: Buffer) => output.write(name as StreamName, chunk))
        .on('error', () => {});
      return new Promise((resolve) => stream?.once('close', resolve));
    });
    if (pid === undefined) await exited; // Rejects with why it did not start.

    const group = new ProcessGroup(pid as number);
    onProcess(pid as number);
    earlyEnd.onForced = () => void group.end(0);
    earlyEnd.onAsked = () => void group.end(this.#config.killTimeout);
    const { code, signal: killer } = await exited;
    // A timeout or a cancel is for all that the command started, detached or not.
    if (!detach || earlyEnd.outcome) await group.ended();
    earlyEnd.workIsDone();
    const how = killer ? `killed by ${nameOfSignal(killer)}` : `exit code ${code}`;
    // The code of a command that was told to end says nothing of its work.
    const exit = outcomeOfExit(
      killer ? 128 + killer : code,
      how,
      earlyEnd.outcome ? {} : exitCodes,
    );
    // What it has put in other groups would go on beside its retry.
    if (!detach && !earlyEnd.outcome && exit.state === 'failed')
      await group.end(this.#config.killTimeout);
    await waitAtMost(LAST_OUTPUT_MS, Promise.all(drained));
    // What is detached must outlive a crash too, which leaves no time to hand anything over.
    const leave = detach ? discardOutput : discardOutputAtExit;
    for (const stream of Object.values(streams)) if (stream) leave(stream.unref());

    const outcome = { ...exit, output: output.end(), printed: output.printed };
    if (exit.state === 'failed') outcome.cause = output.cause();
    return withExported(outcome, invocation.exportFile, attempt, secrets);
  }

  #whyNotStarted(error: unknown, program: string | undefined): string {
    const causes: Record<string, string> = {
      ENOENT: this.#folders.some(isFolder)
        ? 'it, or the interpreter on its #! line, was not found'
        : `the folder ${this.#folders.join(' or ')} does not exist`,
      EACCES: 'permission denied. Is it executable?',
      E2BIG: 'its arguments are too long. Read $LOOPD_PATHS_FILE or $LOOPD_PAYLOAD_FILE instead',
      ERR_INVALID_ARG_VALUE:
        'an argument is empty or holds a NUL. Read $LOOPD_PAYLOAD_FILE instead',
    };
    return program === undefined
      ? messageOf(error)
      : `cannot start ${program}: ${causes[String(codeOf(error))] ?? messageOf(error)}`;
  }
}

function isFolder(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    return false;
  }
}

function nameOfSignal(number: number): string {
  return findSignalName(number) ?? `signal ${number}`;
}
