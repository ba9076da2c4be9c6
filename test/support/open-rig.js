import { onTestFinished } from 'vitest';
import { Rig } from './rig.js';

/** Attempts succeed at once, except that those with the payload `held` wait for the test to end them. */
export function openRig(config) {
  const rig = new Rig();
  onTestFinished(() => rig.close());
  rig.onAttempt = ({ event, end }) => event.payload !== 'held' && end();
  return rig.configure(config).start();
}
