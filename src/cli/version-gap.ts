import { BUILD, VERSION } from '../base/version.js';
import type { DaemonStatus } from '../control/protocol/protocol.js';

export function isOtherBuild({ version, build }: DaemonStatus): boolean {
  return version !== VERSION || build !== BUILD;
}

/** Says so if the daemon is not the same loopd as this command. */
export function describeVersionGap(status: DaemonStatus): string | undefined {
  if (!isOtherBuild(status)) return undefined;
  const { version, build, isEmbedded, supervisor } = status;
  const theirs =
    version === undefined
      ? 'an earlier loopd, which reports no version'
      : `loopd ${version}${version === VERSION ? ` (build ${build})` : ''}`;
  const ours = `${VERSION}${version === VERSION ? ` (build ${BUILD})` : ''}`;
  const gap = `The ${isEmbedded ? 'program' : 'daemon'} runs ${theirs}, and this command is ${ours}`;
  // The daemon's own words are better, and a program has its own copy of loopd.
  if (isEmbedded || status.restartNeeded) return gap;
  return `${gap}. To finish an upgrade, run "${supervisor?.restart ?? 'loopd restart'}"`;
}
