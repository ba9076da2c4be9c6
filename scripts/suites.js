// Which test files `npm test` leaves to `npm run test:all`. A file that is not listed is quick.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';

/** These need the npm registry. Each has a script of its own in package.json. */
export const REGISTRY = ['test/package/install', 'test/package/consumers'];

/** These start many processes, or wait on real programs or real time. */
export const LONG = [
  'cli/history-on-disk',
  'cli/odd-machines',
  'cli/selectors',
  'cli/service',
  'cli/try',
  'cli/what-happened',
  'daemon/actions/command/causes',
  'daemon/actions/command/detach',
  'daemon/actions/command/real-shells',
  'daemon/actions/command/results',
  'daemon/actions/command/sessions',
  'daemon/actions/command/users',
  'daemon/actions/frozen-daemon',
  'daemon/actions/handler/changed-code',
  'daemon/actions/handler/handler',
  'daemon/actions/handler/stopping',
  'daemon/actions/missing-file',
  'daemon/alerts/overdue',
  'control/big-listings',
  'control/control-clients',
  'control/selections',
  'control/subscribe',
  'daemon/daemon',
  'daemon/faults',
  'daemon/import/crontab',
  'daemon/import/real-daemons',
  'daemon/jobs/durable-handlers',
  'daemon/jobs/floods',
  'daemon/jobs/reload',
  'daemon/os/supervisors',
  'daemon/output/kept-output',
  'daemon/settings/expand-variables',
  'daemon/state/hard-machines',
  'daemon/state/power-cut',
  'daemon/triggers/catch-up',
  'daemon/triggers/jitter',
  'daemon/triggers/time',
  'daemon/triggers/watch/downloads',
  'daemon/triggers/watch/files-model',
  'daemon/triggers/watch/handover',
  'daemon/triggers/watch/volumes',
  'daemon/triggers/watch/wait-for',
  'daemon/triggers/watch/watched-paths',
  'daemon/triggers/watch/writers',
  'daemon/triggers/watch/written',
  'daemon/triggers/webhook/behind-proxies',
  'daemon/triggers/webhook/bodies',
  'daemon/triggers/webhook/listener',
  'daemon/triggers/webhook/senders',
  'daemon/upgrade',
  'engine/redis/addresses',
  'engine/redis/contract',
  'engine/redis/durable-machines',
  'engine/redis/durable-senders',
  'engine/redis/failovers',
  'engine/redis/faults',
  'engine/redis/fleet',
  'engine/redis/fleet-clock',
  'engine/redis/forwarding',
  'engine/redis/move-to-redis',
  'engine/redis/refusals',
  'engine/redis/rules',
  'engine/redis/shared-settings',
  'engine/redis/slow-links',
  'engine/redis/takeovers',
  'engine/redis/upgrade',
  'engine/released-state',
  'engine/simulated-faults',
  'engine/store/slow-disk',
  'linux/addon',
  'linux/addon-by-hand',
  'looper/runtime/liveness',
  'looper/threads/import-typescript',
  'looper/threads/loading',
  'looper/threads/pool-balancer',
  'looper/threads/released-peer',
  'looper/threads/worker-output',
  'looper/transport/lost-events',
  'looper/transport/thread-graphs',
  'looper/wire/released-peer',
  'package/adding-a-trigger',
  'package/docs',
  'package/samples',
  'ui/accessibility',
  'ui/behind-proxies',
  'ui/outages',
  'ui/output',
  'ui/overview',
  'ui/page',
  'ui/runs',
  'ui/timeline',
  'ui/wording',
].map((name) => `test/${name}.test.js`);

export const needsRegistry = (path) => REGISTRY.some((start) => path.includes(start));

/** These boot or emulate other machines. Only `npm run test:platforms` runs them. */
export const platformSuites = () => testFiles().filter(isPlatformSuite);

/** All but the suites of platforms. */
export const allSuites = () => testFiles().filter((file) => !isPlatformSuite(file));

const isPlatformSuite = (file) => file.startsWith('test/platforms/');

function testFiles() {
  return readdirSync(join(import.meta.dirname, '../test'), { recursive: true })
    .filter((name) => name.endsWith('.test.js'))
    .map((name) => `test/${name}`);
}

export function quickSuites() {
  return allSuites().filter((file) => !LONG.includes(file) && !needsRegistry(file));
}
