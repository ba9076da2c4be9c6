// `npm run faults`: one daemon or, with --fleet, three of them on a Redis.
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

await import(process.argv.includes('--fleet') ? './fleet-faults.js' : './fault-harness.js');
if (!hasLoopMounts) console.log(LEFT_OUT);
