import { spawn } from 'node:child_process';
import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { tempFolder } from './scoped.js';

export const root = join(import.meta.dirname, '../..');

/** Starts a program that is killed, if need be, when the test ends. */
export function launch(command, args, { env, input, ...options } = {}) {
  const child = spawn(command, args, { cwd: root, ...options, env: { ...process.env, ...env } });
  const run = { child, stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      run[name] += text;
    });
  }
  if (input !== undefined) child.stdin.end(input);
  run.ended = new Promise((resolve, reject) => {
    child.on('error', reject);
    child.on('close', (code, signal) =>
      resolve({ code, signal, stdout: run.stdout, stderr: run.stderr }),
    );
  });
  run.prints = (text) => expect.poll(() => run.stdout + run.stderr).toMatch(text);
  onTestFinished(() => void child.kill('SIGKILL'));
  return run;
}

export function run(command, args, options) {
  return launch(command, args, options).ended;
}

/** Starts an ES module given as text, which can import the package and the fixtures. */
export function launchScript(source, options) {
  return launch(process.execPath, ['--input-type=module', '-e', source], options);
}

export function runScript(source, options) {
  return launchScript(source, options).ended;
}

/** A project folder outside the checkout, in which `loopd` and the named packages resolve. */
export function project(files, packages = []) {
  const folder = tempFolder({ 'package.json': '{ "type": "module" }', ...files });
  mkdirSync(join(folder, 'node_modules'), { recursive: true });
  symlinkSync(root, join(folder, 'node_modules/loopd'));
  for (const name of packages) {
    symlinkSync(join(root, 'node_modules', name), join(folder, 'node_modules', name));
  }
  return folder;
}
