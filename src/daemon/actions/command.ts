import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync, fchownSync, openSync } from 'node:fs';
import { Socket } from 'node:net';
import { constants } from 'node:os';
import { checkResult, findAddon } from '../../linux/addon.js';
import { codeOf, messageOf } from '../../looper/errors.js';
import type { CommandConfig } from '../config/config.js';
import type { Outcome } from '../run.js';
import type { Action, Attempt } from './action.js';
import { baseEnvironment, Invocation } from './invocation.js';
import { Output, type StreamName } from './output.js';
import { ProcessGroup } from './process-group.js';

/**
 * How long to wait for the last output, which a process that has left the group may be holding
 * open.
 */
const LAST_OUTPUT_MS = 200;

/** Runs a command in a process group of its own. The run lasts as long as the group does. */
export class CommandAction implements Action {
  readonly #config: CommandConfig;
  #environment: NodeJS.ProcessEnv | undefined;

  constructor(config: CommandConfig) {
    this.#config = config;
  }

  async perform(attempt: Attempt): Promise<Outcome> {
    let invocation: Invocation | undefined;
    try {
      invocation = new Invocation(this.#config, attempt.event);
      return await this.#run(invocation, attempt);
    } catch (error) {
      const exitCode = { ENOENT: 127, EACCES: 126 }[String(codeOf(error))];
      return { state: 'failed', reason: this.#whyNotStarted(error, invocation?.argv[0]), exitCode };
    } finally {
      invocation?.removeFiles();
    }
  }

  async close(): Promise<void> {}

  async #run(invocation: Invocation, { log, signal, onProcess }: Attempt): Promise<Outcome> {
    const { child, streams } = this.#spawn(invocation);
    const output = new Output(log, this.#config.maxOutput);
    const drained = Object.entries(streams).map(([name, stream]) => {
      stream
        ?.on('data', (chunk: Buffer) => output.write(name as StreamName, chunk))
        .on('error', () => {});
      return new Promise((resolve) => stream?.once('close', resolve));
    });
    const exited = once(child, 'exit') as Promise<[number | null, NodeJS.Signals | null]>;
    if (child.pid === undefined) await exited; // Rejects with why it did not start.

    const group = new ProcessGroup(child.pid as number);
    const end = () => void group.end(this.#config.killTimeout);
    onProcess(child.pid as number);
    signal.addEventListener('abort', end);
    const [code, killer] = await exited;
    await group.ended();
    signal.removeEventListener('abort', end);
    await new Promise((resolve) => {
      const timer = setTimeout(resolve, LAST_OUTPUT_MS);
      void Promise.all(drained).then(() => resolve(clearTimeout(timer)));
    });
    for (const stream of Object.values(streams)) stream?.unref();

    const ending = {
      exitCode: killer ? 128 + constants.signals[killer] : (code as number),
      output: output.end(),
    };
    if (code === 0) return { state: 'succeeded', ...ending };
    return {
      state: 'failed',
      reason: killer ? `killed by ${killer}` : `exit code ${code}`,
      ...ending,
    };
  }

  #spawn({ argv: [program = '', ...args], variables, stdinFile }: Invocation) {
    const { cwd, user } = this.#config;
    const childEnds: number[] = [];
    const lend = (fd: number) => childEnds[childEnds.push(fd) - 1];
    const pipe = (): [Socket | undefined, number | 'pipe' | undefined] => {
      const addon = findAddon();
      if (!addon) return [undefined, 'pipe'];
      const ends = Buffer.alloc(8);
      checkResult(addon.openPipe(ends), 'pipe');
      const [read, write] = [ends.readInt32LE(0), ends.readInt32LE(4)];
      if (user) fchownSync(write, user.uid, user.gid);
      return [new Socket({ fd: read, readable: true, writable: false }).resume(), lend(write)];
    };
    try {
      this.#environment ??= baseEnvironment(this.#config);
      const [[stdout, out], [stderr, err]] = [pipe(), pipe()];
      const child: ChildProcess = spawn(program, args, {
        cwd,
        env: { ...this.#environment, ...variables },
        stdio: [stdinFile ? lend(openSync(stdinFile, 'r')) : 'ignore', out, err],
        detached: true,
        ...(user && { uid: user.uid, gid: user.gid }),
      });
      return {
        child,
        streams: {
          stdout: stdout ?? (child.stdout as Socket | null),
          stderr: stderr ?? (child.stderr as Socket | null),
        },
      };
    } finally {
      for (const fd of childEnds) closeSync(fd);
    }
  }

  #whyNotStarted(error: unknown, program: string | undefined): string {
    const { cwd } = this.#config;
    const causes: Record<string, string> = {
      ENOENT: existsSync(cwd)
        ? 'it, or the interpreter on its #! line, was not found'
        : `the folder ${cwd} does not exist`,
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
