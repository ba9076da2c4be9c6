import { statSync } from 'node:fs';
import { codeOf, messageOf } from '../../../base/errors.js';
import { findSignalName } from '../../../base/signal-names.js';
import type { Outcome } from '../../../engine/runs/run.js';
import { waitAtMost } from '../../../engine/time/timers.js';
import { ProcessGroup } from '../../os/process-group.js';
import type { Action, Attempt } from '../../runs/action.js';
import { Output, type StreamName } from '../output.js';
import { PlaceholderError } from '../payload-fields.js';
import { Secrets } from '../secret-mask.js';
import type { CommandConfig } from './command-config.js';
import { CommandFields } from './command-fields.js';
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
      this.#environment ??= baseEnvironment(this.#config);
      const fields = new CommandFields(attempt.event);
      const filled = { ...this.#environment, ...fields.variables(this.#config.env) };
      const environment = withEnvFiles(filled, this.#config);
      secrets = new Secrets(this.#config.secrets, environment, process.env);
      invocation = new Invocation(this.#config, attempt.event, fields, this.#code);
      return await this.#run(invocation, environment, secrets, attempt);
    } catch (error) {
      const exitCode = { ENOENT: 127, EACCES: 126 }[String(codeOf(error))];
      const reason = secrets.mask(this.#whyNotStarted(error, invocation?.argv[0]));
      return { state: 'failed', reason, exitCode, isPermanent: error instanceof PlaceholderError };
    } finally {
      invocation?.removeFiles();
    }
  }

  async close(): Promise<void> {}

  async #run(
    invocation: Invocation,
    environment: NodeJS.ProcessEnv,
    secrets: Secrets,
    { newLog, earlyEnd, onProcess }: Attempt,
  ): Promise<Outcome> {
    const { argv, variables, stdinFile } = invocation;
    const { user, detach } = this.#config;
    const cwd = this.#folders.find(isFolder) ?? this.#config.cwd;
    const env = { ...environment, ...variables };
    const { pid, exited, streams } = startProcess({ argv, env, cwd, user, stdinFile });
    const output = new Output(newLog(), this.#config.maxOutput, secrets);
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
    // What it has put in other groups would go on beside its retry.
    if (!detach && !earlyEnd.outcome && (killer || code)) await group.end(this.#config.killTimeout);
    await waitAtMost(LAST_OUTPUT_MS, Promise.all(drained));
    // What is detached must outlive a crash too, which leaves no time to hand anything over.
    const leave = detach ? discardOutput : discardOutputAtExit;
    for (const stream of Object.values(streams)) if (stream) leave(stream.unref());

    const ending = { exitCode: killer ? 128 + killer : code, output: output.end() };
    if (ending.exitCode === 0) return { state: 'succeeded', ...ending };
    const reason = killer ? `killed by ${nameOfSignal(killer)}` : `exit code ${code}`;
    return { state: 'failed', reason, ...ending, cause: output.cause() };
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
