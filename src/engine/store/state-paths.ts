import { join } from 'node:path';

/** What a state folder holds. */
export function statePaths(stateDir: string) {
  return {
    format: join(stateDir, 'format.json'),
    store: join(stateDir, 'runs.mdb'),
    seal: join(stateDir, 'runs.seal'),
    output: join(stateDir, 'runs.output'),
    lock: join(stateDir, 'lock'),
    socket: join(stateDir, 'control.sock'),
    log: join(stateDir, 'loopd.log'),
  };
}
