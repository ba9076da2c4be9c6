// Writes api-report.md from the built package. With --check, fails if the file is out of date.
// It reads only dist/, so that moving a file in src/ changes nothing.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, posix, resolve } from 'node:path';
import { Command } from 'commander';
import { Client, Daemon } from 'loopd/daemon';
import { freePort } from '../test/support/free-port.js';
import { describeTypes } from './api-types.js';

process.chdir(join(import.meta.dirname, '..'));
const REPORT = 'api-report.md';

const entryPoints = Object.entries(JSON.parse(readFileSync('package.json', 'utf8')).exports)
  .filter(([, { types }]) => types)
  .map(([path, { types }]) => ({ name: posix.join('loopd', path), types: types.require }));

const indented = (heading, lines) => [heading, ...lines].join('\n  ');

async function inFolder(parent, work) {
  const folder = mkdtempSync(join(parent, 'loopd-api-'));
  try {
    return await work(folder);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** The types do not show whether a class is exported itself, or only as a type. */
async function describeValues() {
  const describe = async ({ name }) => indented(name, Object.keys(await import(name)));
  return (await Promise.all(entryPoints.map(describe))).join('\n');
}

async function describeCommands() {
  let program;
  // The command exports nothing, so it is caught as it is about to read its arguments.
  Command.prototype.parseAsync = function () {
    program = this;
  };
  await import('../dist/cli.js');
  const help = program.createHelp();
  const detailed = (term, { argChoices, defaultValue }) =>
    [term, argChoices?.join('|'), defaultValue !== undefined && `(default: ${defaultValue})`]
      .filter(Boolean)
      .join(' ');
  const describe = (command) =>
    indented(help.commandUsage(command), [
      ...command.registeredArguments
        .filter(({ argChoices }) => argChoices)
        .map((argument) => detailed(`<${argument.name()}>`, argument)),
      ...command.options.map((option) => detailed(option.flags, option)).sort(),
    ]);
  const commands = help.visibleCommands(program).filter(({ parent }) => parent);
  return [describe(program), ...commands.map(describe).sort()].join('\n');
}

/** Scrapes a daemon whose job has run, since a label shows only in a sample. */
async function describeMetrics(folder) {
  const config = join(folder, 'loopd.yaml');
  const port = await freePort();
  const jobs = { job: { run: 'true', expectEvery: '1h' } };
  writeFileSync(config, JSON.stringify({ stateDir: 'state', metrics: port, jobs }));
  const daemon = await Daemon.start({ config });
  try {
    const client = await Client.connect({ config });
    await client.wait((await client.post('job')).id);
    client.close();
    const text = await (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
    const describe = ([, name, type]) => {
      const samples = text.match(new RegExp(`^${name}(_count)?\\{.*`, 'gm')) ?? [];
      const labels = new Set(samples.join().match(/\w+(?==")/g));
      return `${name}{${[...labels].sort().join(', ')}} ${type}`;
    };
    return [...text.matchAll(/^# TYPE (\S+) (\S+)/gm)].map(describe).sort().join('\n');
  } finally {
    await daemon.stop();
  }
}

const types = await inFolder(resolve('build'), (folder) => describeTypes(entryPoints, folder));
if (!types.includes('interface Requests ')) throw new Error('The control protocol was not found');

const section = (title, language, text) => `## ${title}\n\n\`\`\`${language}\n${text}\n\`\`\`\n`;
const report = [
  '# The public API\n',
  '`npm run api` writes this file, and CI fails if it is out of date. The keys of the config are in',
  '[its schema](config/loopd.schema.json).\n',
  section('Commands', 'text', await describeCommands()),
  section('Metrics', 'text', await inFolder(tmpdir(), describeMetrics)),
  section('Exported values', 'text', await describeValues()),
  section('Types, and the `Requests` of the control protocol', 'ts', types),
].join('\n');

if (!process.argv.includes('--check')) {
  writeFileSync(REPORT, report);
} else if (report !== readFileSync(REPORT, 'utf8')) {
  spawnSync('diff', ['-u', REPORT, '-'], { input: report, stdio: ['pipe', 'inherit', 'inherit'] });
  console.error(`The public API differs from ${REPORT}. If that is meant, run "npm run api".`);
  process.exitCode = 1;
}
