// node main-job.js PACKAGE
//
// Has an installed loopd run the job that `loopd init` writes, and prints what it ran on as JSON.
// It is copied to other machines, so it imports only Node's modules.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { createInterface } from 'node:readline';

/** Long enough for an emulator on a busy machine. */
const GIVE_UP_MS = 600_000;

const cli = resolve(process.argv[2], 'dist/cli.js');
const cwd = mkdtempSync(join(tmpdir(), 'loopd-main-job-'));
process.on('exit', () => rmSync(cwd, { recursive: true, force: true }));
// Nothing else, so that no LOOPD_ variable of the caller's has a say.
const options = { cwd, env: { PATH: process.env.PATH, HOME: cwd }, timeout: GIVE_UP_MS };

execFileSync(process.execPath, [cli, 'init'], options);
const daemon = spawn(process.execPath, [cli, 'run'], {
  ...options,
  stdio: ['ignore', 'pipe', 'inherit'],
});
const ended = once(daemon, 'close');
const log = [];
let addons;
for await (const line of createInterface(daemon.stdout)) {
  log.push(line);
  if (line.includes('started with'))
    writeFileSync(join(cwd, 'inbox/note.txt'), 'three short words');
  if (!addons && /succeeded|failed/.test(line)) {
    const mapped = readFileSync(`/proc/${daemon.pid}/maps`, 'utf8');
    addons = [...new Set(mapped.match(/(?<=\/dist\/)addon-[\w-]+\.node/g))];
    daemon.kill();
  }
}
const [status] = await ended;

const text = log.join('\n');
const fault = [
  !/\b3 \S*note\.txt/.test(text) && 'did not count the words',
  !text.includes('succeeded') && 'reported no success',
  !(addons?.length && text.includes('"backend":"inotify"')) && 'did not use the addon',
  status !== 0 && 'did not stop cleanly',
].find(Boolean);
if (fault) {
  console.error(`${text}\nThe daemon ${fault}.`);
  process.exit(1);
}
console.log(JSON.stringify({ arch: process.arch, node: process.version, addons }));
