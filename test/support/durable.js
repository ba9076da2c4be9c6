import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Client } from 'loopd/daemon';
import { DurableLooper } from 'loopd/durable';
import { expect, onTestFinished } from 'vitest';
import { Diary, Hasty, Patient } from '../fixtures/durable.js';
import { launchScript } from './processes.js';
import { closing, tempFolder } from './scoped.js';

/** A folder for a looper's state, and for the trace that the fixtures' classes leave. */
export class Desk {
  folder = tempFolder();
  stateDir = join(this.folder, 'state');
  /** The file that `waitFor` is to wait for. */
  gate = join(this.folder, 'go');
  #trace = join(this.folder, 'trace');

  /** @param fleet The options that put its loopers in Redis. */
  constructor(fleet) {
    this.fleet = fleet;
  }

  get trace() {
    return existsSync(this.#trace)
      ? readFileSync(this.#trace, 'utf8').split('\n').slice(0, -1)
      : [];
  }

  expectTrace(line) {
    return expect.poll(() => this.trace).toContain(line);
  }

  openGate() {
    writeFileSync(this.gate, '');
  }

  async open({ handlers = { Diary, Patient, Hasty }, threads = 0, ...fleet } = {}) {
    const args = Object.fromEntries(Object.keys(handlers).map((name) => [name, [this.#trace]]));
    const looper = await DurableLooper.open({
      stateDir: this.stateDir,
      handlers,
      args,
      threads,
      ...this.fleet,
      ...fleet,
    });
    onTestFinished(() => looper.close({ timeout: 0 }));
    return looper;
  }

  async openSender() {
    const looper = await DurableLooper.open(this.fleet);
    onTestFinished(() => looper.close({ timeout: 0 }));
    return looper;
  }

  /** Runs the code in a process of its own, with `looper` open. */
  launch(code, threads = 1) {
    const args = JSON.stringify([this.#trace]);
    return launchScript(`
      import { DurableLooper } from 'loopd/durable';
      import { Diary, Patient } from './test/fixtures/durable.js';
      const looper = await DurableLooper.open({
        stateDir: ${JSON.stringify(this.stateDir)},
        handlers: { Diary, Patient },
        args: { Diary: ${args}, Patient: ${args} },
        threads: ${threads},
        ...${JSON.stringify(this.fleet ?? {})},
      });
      console.log('open');
      ${code}`);
  }

  async client() {
    return closing(await Client.connect({ stateDir: this.stateDir }));
  }
}
