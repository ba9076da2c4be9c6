import { LoopdError } from '../../base/errors.js';
import { describeReplacement } from '../../base/installation.js';
import { restartCommand } from './supervisor.js';

/** Present while the loopd on disk is not the one that this daemon runs. */
export function whyRestartNeeded(): string | undefined {
  const what = describeReplacement();
  return (
    what && `${what}. Jobs go on, but the daemon needs a restart to reload: "${restartCommand()}"`
  );
}

/** Another build would read the config into a shape that this one may misread. */
export function refuseIfReplaced(): void {
  const why = whyRestartNeeded();
  if (why) throw new LoopdError('RESTART_NEEDED', why);
}
