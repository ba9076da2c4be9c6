// `npm run faults`: one daemon, and then durable handlers. With --daemon or --durable it is only that
// one, and with --fleet three daemons on a Redis and then three programs with durable handlers.
// --fleet-daemons and --fleet-durable are the halves of that.
import { spawnSync } from 'node:child_process';
import { constants } from 'node:os';
import { hasLoopMounts, LEFT_OUT, WITH_PRIVATE_MOUNTS } from './disk-image.js';

if (hasLoopMounts && !process.env.LOOPD_PRIVATE_MOUNTS) {
  // However the run ends, the kernel then takes its mounts and loop devices away.
  const [command, ...args] = [...WITH_PRIVATE_MOUNTS, ...process.argv];
  const env = { ...process.env, LOOPD_PRIVATE_MOUNTS: '1' };
  process.exit(spawnSync(command, args, { stdio: 'inherit', env }).status ?? 1);
}

// So that the listeners for `exit` end the daemons.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'])
  process.on(signal, () => process.exit(128 + constants.signals[signal]));

const HARNESSES = {
  '--daemon': './fault-harness.js',
  '--durable': './durable-faults.js',
  '--fleet-daemons': './fleet-faults.js',
  '--fleet-durable': './fleet-bank-faults.js',
};
const isChosen = (flag) => process.argv.some((arg) => arg === flag || flag.startsWith(`${arg}-`));
const chosen = Object.keys(HARNESSES).filter(isChosen);
for (const flag of chosen.length > 0 ? chosen : ['--daemon', '--durable'])
  await import(HARNESSES[flag]);
if (!hasLoopMounts) console.log(LEFT_OUT);
