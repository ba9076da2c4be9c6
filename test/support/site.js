import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Client } from 'loopd/daemon';
import { expect, onTestFinished } from 'vitest';
import { launch, project, root } from './processes.js';
import { writeFiles } from './scoped.js';

export const CLI = join(root, 'dist/cli.js');

/** Without the addon, a test held up this long between making a file and filling it writes twice. */
export const SETTLE = '500ms';

/** Shell code that waits until the test writes the file `go`, or has ended. */
export const HOLD = 'until [ -e go ] || [ ! -e loopd.yaml ]; do sleep 0.02; done';

/** Shell code that appends a line to the file `out`. */
export const note = (text) => `echo "${text}" >> out`;

export { freePort } from './free-port.js';

/** A folder with a config, and the built command to run in it. */
export class Site {
  /** The daemon's process, and a client of it. */
  daemon;
  client;
  cli = CLI;

  constructor(config, files = {}, packages = []) {
    this.folder = project(files, packages);
    this.env = {
      XDG_STATE_HOME: this.at('xdg'),
      XDG_CONFIG_HOME: this.at('xdg'),
      LOOPD_CONFIG: '',
      NO_COLOR: undefined,
      FORCE_COLOR: undefined,
    };
    if (config) this.configure(config);
  }

  at(name) {
    return join(this.folder, name);
  }

  configure(config) {
    this.write({
      'loopd.yaml':
        typeof config === 'string'
          ? config
          : JSON.stringify({ stateDir: 'state', ...config }, null, 1),
    });
  }

  write(files) {
    writeFiles(this.folder, files);
  }

  lines(name = 'out') {
    return existsSync(this.at(name))
      ? readFileSync(this.at(name), 'utf8').split('\n').slice(0, -1)
      : [];
  }

  /** Waits until the file `out` holds exactly these lines. */
  expectOut(lines) {
    return expect.poll(() => this.lines()).toEqual(lines);
  }

  launch(args, { env, via = [], ...options } = {}) {
    const [command, ...rest] = [...via, process.execPath, this.cli, ...args];
    return launch(command, rest, { cwd: this.folder, env: { ...this.env, ...env }, ...options });
  }

  loopd(...args) {
    return this.launch(args).ended;
  }

  async json(...args) {
    const { code, stdout, stderr } = await this.loopd(...args, '--json');
    expect([code, stderr]).toEqual([0, '']);
    return JSON.parse(stdout);
  }

  /** Runs the daemon in the foreground until the test ends. */
  async start(options) {
    const daemon = this.launch(['run'], options);
    this.daemon = daemon;
    // Two signals make it end its commands at once, so none outlives the test.
    onTestFinished(async () => {
      for (const signal of ['SIGTERM', 'SIGINT']) daemon.child.kill(signal);
      await daemon.ended;
    });
    await Promise.race([
      new Promise((resolve) =>
        daemon.child.stdout.on(
          'data',
          () => daemon.stdout.includes('"msg":"started with') && resolve(),
        ),
      ),
      daemon.ended.then(({ stderr }) =>
        Promise.reject(new Error(`The daemon did not start: ${stderr}`)),
      ),
    ]);
    return this.connect();
  }

  async connect() {
    const client = await Client.connect({ config: this.at('loopd.yaml') });
    onTestFinished(() => client.close());
    this.client = client;
    return this;
  }

  async end(signal) {
    this.daemon.child.kill(signal);
    return this.daemon.ended;
  }

  /** Posts a job, and resolves with the run when it has ended. */
  async runOnce(job, payload) {
    return this.client.wait((await this.client.post(job, { payload })).id);
  }

  /** Oldest first. */
  async runs(job, state) {
    return (await this.client.history({ job, state, limit: 10_000 })).sort(
      (a, b) => a.event.time - b.event.time || (a.id < b.id ? -1 : 1),
    );
  }

  expectStates(job, states) {
    return expect
      .poll(async () => (await this.runs(job)).map(({ state }) => state))
      .toEqual(states);
  }
}

export function running(jobs, { files, packages, settings, ...options } = {}) {
  return new Site({ ...settings, jobs }, files, packages).start(options);
}

/** Whether a process is there, and has not ended. */
export function isAlive(pid) {
  try {
    return !/\) Z/.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}
