// An upgrade replaces loopd's files under a running process, and for a while they are missing.
// What the process has loaded goes on working. This tells when the rest may be gone.

import { readFileSync, statSync } from 'node:fs';
import { codeOf, LoopdError } from './errors.js';
import { BUILD, VERSION } from './version.js';

const MISSING_CODE = /^(ERR_MODULE_NOT_FOUND|MODULE_NOT_FOUND|RESTART_NEEDED)$/;

/** It holds the version and the build. The template keeps a bundler from taking it for an asset. */
const buildFile = () => new URL('build-id', `${import.meta.url}`);

/** Changes with each installation, even of the same build. It is empty while there is none. */
export function installationStamp(): string {
  try {
    const { ino, mtimeMs } = statSync(buildFile());
    return `${ino} ${mtimeMs}`;
  } catch {
    return '';
  }
}

/** An application's bundle has none, and so never counts as replaced. */
const FIRST_STAMP = installationStamp();

/** If so, a failure to load code may be the installer's doing, and may pass. */
export function wasReinstalled(since = FIRST_STAMP): boolean {
  return installationStamp() !== since;
}

function readBuildFile(): string {
  try {
    return readFileSync(buildFile(), 'utf8').trim();
  } catch {
    return '';
  }
}

/** Says what has become of this process's files, unless they are still those of its build. */
export function describeReplacement(): string | undefined {
  if (!FIRST_STAMP) return undefined;
  const [version, build] = readBuildFile().split(' ');
  if (build === BUILD) return undefined;
  if (!build) return `The files of loopd ${VERSION} have been removed, or are being replaced`;
  const other = version === VERSION ? 'another build of it' : version;
  return `loopd ${VERSION} has been replaced on disk by ${other}`;
}

/** Whether this is the failure to find code that an installation has taken away since that stamp. */
export function isLostToInstaller(error: unknown, since = FIRST_STAMP): boolean {
  return MISSING_CODE.test(String(codeOf(error))) && wasReinstalled(since);
}

/** In place of the name of a missing file, gives the cause and the way out. Other errors pass. */
export function explainLostCode(error: unknown): unknown {
  if (codeOf(error) === 'RESTART_NEEDED' || !isLostToInstaller(error)) return error;
  const what = describeReplacement() ?? 'loopd has been installed again';
  const message = `${what}, so process ${process.pid} cannot load the code for this. Restart it`;
  return new LoopdError('RESTART_NEEDED', message, { cause: error });
}

/** For an `import()` that is used again and again, since Node may look for the file each time. */
export function loadOnce<T>(load: () => Promise<T>): () => Promise<T> {
  let loading: Promise<T> | undefined;
  return () => {
    loading ??= load().catch((error) => {
      loading = undefined;
      throw explainLostCode(error);
    });
    return loading;
  };
}
