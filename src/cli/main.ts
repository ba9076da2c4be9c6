#!/usr/bin/env node
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { program } from 'commander';
import { findConfig } from '../daemon/config/find-config.js';
import { loadConfig } from '../daemon/config/load-config.js';
import { Connection } from '../daemon/control/connection.js';
import { Daemon } from '../daemon/index.js';
import { readableLines } from '../daemon/log/readable-line.js';
import { codeOf, messageOf } from '../looper/errors.js';

const config = () => findConfig(program.opts().config);

async function ask(command: string): Promise<void> {
  const connection = await Connection.open(config());
  console.log(JSON.stringify(await connection.request(command)));
  if (command === 'stop') await connection.closed;
  connection.close();
}

program.name('loopd').option('-c, --config <file>');
program.command('init').action(() => {
  writeFileSync('loopd.yaml', 'jobs:\n  hello:\n    watch: ./inbox\n    run: [wc, "{path}"]\n', {
    flag: 'wx',
  });
});
program.command('check').action(() => console.log(`${loadConfig(config()).file} is valid`));
program.command('status').action(() => ask('status'));
program.command('stop').action(() => ask('stop'));
program.command('run').action(async () => {
  const format = process.stdout.isTTY ? readableLines(true) : String;
  const daemon = await Daemon.start(config(), (line) => process.stdout.write(format(line)));
  for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => daemon.stop());
  process.send?.('ready');
});
program.command('start').action(async () => {
  const args = ['run', '--config', loadConfig(config()).file];
  const child = fork(import.meta.filename, args, {
    detached: true,
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
  });
  const [answer] = await Promise.race([once(child, 'message'), once(child, 'exit')]);
  if (answer !== 'ready') throw new Error(`The daemon did not start: ${answer}`);
  child.disconnect();
  child.unref();
});
await program.parseAsync().catch((error) => {
  process.send?.(messageOf(error));
  console.error(messageOf(error));
  process.exit({ BAD_CONFIG: 2, NOT_RUNNING: 3 }[String(codeOf(error))] ?? 1);
});
