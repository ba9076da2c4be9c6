import { wallNow } from '../../base/clock.js';
import { InvalidArgumentError } from '../../base/errors.js';
import { type SignalName, signalName } from '../../base/signal-names.js';
import { Signal } from '../../index.js';
import { setSignalHandler } from '../../posix/index.js';
import type { TriggerJob } from './trigger-job.js';
import { type ArmedTrigger, armedAtStart, defineTrigger } from './trigger-kind.js';

const RESERVED_SIGNALS = {
  'stops the daemon': ['SIGTERM', 'SIGINT'],
  'reloads the config': ['SIGHUP'],
  'cannot be caught': ['SIGKILL', 'SIGSTOP'],
  'comes whenever a command ends': ['SIGCHLD'],
  'means that the process has crashed': ['SIGSEGV', 'SIGBUS', 'SIGFPE', 'SIGILL'],
};

/** A signal keeps its handler after its last job has gone, so a late one does not end the daemon. */
const arrivals = new Map<SignalName, Signal>();

export const signal = defineTrigger({
  key: 'signal',
  schema: ({ oneOrList, textOrNumber, parsedBy }) => ({
    signal: oneOrList(textOrNumber.transform(parsedBy(parseSignal)))
      .default([])
      .describe('Run when the daemon gets this signal.'),
  }),
  resolve: ({ signal }) => signal.map((name) => ({ kind: 'signal', signal: name })),
  describe: ({ signal }) => signal,
  inWords: ({ signal }) => `On the signal ${signal}`,
  fleetWide: 'if shared',
  prepare: ({ signal }, { job }) => armedAtStart(() => armSignal(job, signal)),
});

function parseSignal(given: string | number) {
  const name = signalName(given);
  const [why] = Object.entries(RESERVED_SIGNALS).find(([, names]) => names.includes(name)) ?? [];
  if (why)
    throw new InvalidArgumentError(
      `${name} ${why}, so it cannot be a trigger. Use SIGUSR1 or SIGUSR2`,
    );
  return name;
}

function armSignal(job: TriggerJob, name: SignalName): ArmedTrigger {
  const arrived = arrivals.get(name) ?? new Signal();
  arrivals.set(name, arrived);
  setSignalHandler(name, () => arrived.emit());
  return arrived.connect(() =>
    job.fire({ type: 'signal', time: wallNow(), payload: name }, { source: 'signal' }),
  );
}
