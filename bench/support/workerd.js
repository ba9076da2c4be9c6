import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { launch, scratchFolder } from './scratch.js';

const VERSION = '1.20261117.1';
/** From before run.js takes out the extra certificates, which npm may need for its registry. */
const env = { ...process.env };

const CONFIG = `using Workerd = import "/workerd/workerd.capnp";
const config :Workerd.Config = (
  services = [
    (name = "main", worker = (
      modules = [(name = "worker.js", esModule = embed "worker.js")],
      compatibilityDate = "2026-11-17",
      durableObjectNamespaces = [(className = "Counter", uniqueKey = "counter", enableSql = true)],
      durableObjectStorage = (localDisk = "state"),
      bindings = [(name = "counters", durableObjectNamespace = "Counter")],
    )),
    (name = "state", disk = (path = "state", writable = true)),
    (name = "internet", network = (allow = [])),
  ],
  sockets = [(name = "http", address = "127.0.0.1:0", http = (), service = "main")],
);
`;

/** The path of the program. It is too large to be a dependency, so it is kept in the user's cache. */
export function installWorkerd() {
  const cache = process.env.XDG_CACHE_HOME || join(homedir(), '.cache');
  const folder = join(cache, 'loopd-bench', `workerd-${VERSION}`);
  const find = () => createRequire(import.meta.url)(join(folder, 'node_modules/workerd')).default;
  try {
    return find();
  } catch {
    mkdirSync(folder, { recursive: true });
    const flags = ['--prefix', folder, '--ignore-scripts', '--no-audit', '--no-fund'];
    execFileSync('npm', ['install', ...flags, `workerd@${VERSION}`], {
      env,
      stdio: ['ignore', 2, 2],
    });
    return find();
  }
}

/** Serves workerd-counter.js, and resolves with a function that makes a request of it. */
export async function startWorkerd(program) {
  const cwd = scratchFolder();
  mkdirSync(join(cwd, 'state'));
  copyFileSync(join(import.meta.dirname, 'workerd-counter.js'), join(cwd, 'worker.js'));
  writeFileSync(join(cwd, 'config.capnp'), CONFIG);
  const { stdio } = launch(program, ['serve', 'config.capnp', '--control-fd', '3'], {
    cwd,
    stdio: ['ignore', 'ignore', 'inherit', 'pipe'],
  });
  const { port } = JSON.parse(await once(stdio[3], 'data'));
  return async (request) => {
    const body = JSON.stringify(request);
    const response = await fetch(`http://127.0.0.1:${port}`, { method: 'POST', body });
    assert.equal(response.status, 200);
    return response.json();
  };
}
