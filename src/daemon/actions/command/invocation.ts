// What a command is given: arguments, environment and files. Event data goes in as whole
// arguments and variables, and never into text that a shell reads.

import { chmodSync, chownSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf } from '../../../base/errors.js';
import { hasRawBytes } from '../../../base/files/raw-names.js';
import { makeScratchFolder } from '../../../base/files/scratch-folder.js';
import { FsEvent, maskNames } from '../../../fs/index.js';
import { type Account, ownAccount } from '../../os/accounts.js';
import type { Attempt, JobEvent } from '../../runs/action.js';
import { chainOf, followUpText } from '../../runs/follow-up.js';
import { readEnvFile } from '../../settings/env-file.js';
import { missingFile } from '../missing-file.js';
import { type Field, isField } from '../placeholder-syntax.js';
import type { CommandConfig } from './command-config.js';
import type { CommandFields } from './command-fields.js';
import { newExportPath } from './export-file.js';
import type { Place } from './field-places.js';
import { fileNeedsOf } from './file-needs.js';
import { IN_CODE, IN_DATA, type Placeholder } from './placeholders.js';

const LONGEST_VARIABLE = 32 * 1024;

/** What would mislead a command if it came down from the daemon's own environment. */
const NOT_INHERITED = /^(NOTIFY_SOCKET|WATCHDOG_(USEC|PID)|LOOPD_(?!CONFIG$|NO_NATIVE$).*)$/;

/** The part of a job's environment that is the same for every run. */
export function baseEnvironment({
  inheritEnv,
  user,
  shell,
  env,
}: CommandConfig): NodeJS.ProcessEnv {
  const inherited = Object.entries(process.env).filter(([name]) => !NOT_INHERITED.test(name));
  const { home, name } = user ?? ownAccount();
  const variables: Record<string, string | null | undefined> = {
    ...(inheritEnv ? Object.fromEntries(inherited) : { PATH: '/usr/bin:/bin', SHELL: shell }),
    ...((user || !inheritEnv) && { HOME: home, LOGNAME: name, USER: name }),
    ...env,
  };
  return Object.fromEntries(
    Object.entries(variables).flatMap(([key, value]) => (value === null ? [] : [[key, value]])),
  );
}

/** Adds what the job's `envFile` says now. Its `env` still has the last word. */
export function withEnvFiles(
  base: NodeJS.ProcessEnv,
  { envFiles = [], env }: CommandConfig,
): NodeJS.ProcessEnv {
  const variables = { ...base };
  try {
    for (const file of envFiles)
      for (const [name, value] of Object.entries(readEnvFile(file, variables)))
        if (!Object.hasOwn(env, name)) variables[name] = value;
  } catch (cause) {
    throw new Error(`cannot read the envFile ${messageOf(cause)}`, { cause });
  }
  return variables;
}

export class Invocation {
  readonly argv: string[];
  readonly variables: NodeJS.ProcessEnv;
  readonly stdinFile: string | undefined;
  readonly exportFile: string;
  readonly #folder: string | undefined;

  /** @param code The places where a field of the payload is not replaced. */
  constructor(
    { run, shell, stdin, user, batches }: CommandConfig,
    { event, privateFolder }: Pick<Attempt, 'event' | 'privateFolder'>,
    fields: CommandFields,
    code: ReadonlySet<Place>,
  ) {
    const { paths, payload = '' } = event;
    if (paths.some(hasRawBytes))
      throw new Error(
        'the file name is not UTF-8, so it cannot be passed to a command. Rename it, or use a handler',
      );
    const [need] = event.path === undefined ? fileNeedsOf({ run, stdin }) : [];
    if (need) throw missingFile(event.type, `"${need.text}"`);
    const bytes = event.encoding && Buffer.from(payload, event.encoding);
    const values: Record<Placeholder, string> = {
      path: event.path ?? '',
      dir: event.dir ?? '',
      name: event.name ?? '',
      event: event.type,
      payload,
      paths: paths.map((path) => `${path}\0`).join(''),
    };
    const fill = (text: string, place: Place, textOf: (field: Field) => string) =>
      (code.has(place) ? IN_CODE : IN_DATA).fill(text, (name) => {
        if (isField(name)) return textOf(name);
        if (name !== 'payload' || !bytes) return values[name];
        throw new Error('the payload is not UTF-8 text. Read $LOOPD_PAYLOAD_FILE instead');
      });
    this.argv =
      typeof run === 'string'
        ? [shell, '-c', run]
        : run.flatMap((each, i) =>
            each === '{paths}'
              ? paths
              : fields.inString('an argument', (textOf) => fill(each, i, textOf)),
          );
    const fits =
      !bytes && Buffer.byteLength(payload) <= LONGEST_VARIABLE && !payload.includes('\0');
    const isBatch = batches || event.events.length > 1;
    const files = new Map<string, string | Buffer>();
    if (stdin !== undefined)
      files.set(
        'stdin',
        bytes && stdin === '{payload}'
          ? bytes
          : fill(stdin, 'stdin', (field) => fields.textOf(field, 'stdin')),
      );
    if (!fits) files.set('payload', bytes ?? payload);
    if (isBatch) {
      files.set('paths', values.paths);
      files.set('events', event.events.map((each) => `${JSON.stringify(each)}\n`).join(''));
    }
    if (user) files.set('export', '');
    // Not in the state folder, which a command that runs as another user cannot enter.
    const folder =
      files.size > 0 ? makeScratchFolder((made) => writeFiles(made, files, user)) : undefined;
    const pathOf = (name: string) => (folder && files.has(name) ? join(folder, name) : undefined);
    this.#folder = folder;
    this.stdinFile = pathOf('stdin');
    this.exportFile = pathOf('export') ?? newExportPath(privateFolder);
    this.variables = {
      ...followUpVariables(event),
      LOOPD_EXPORT: this.exportFile,
      LOOPD_JOB: event.job,
      LOOPD_RUN_ID: event.runId,
      ...(event.key !== undefined && { LOOPD_KEY: event.key }),
      LOOPD_ATTEMPT: `${event.attempt}`,
      LOOPD_EVENT: event.type,
      LOOPD_TIME: new Date(event.time).toISOString(),
      LOOPD_PATH: values.path,
      LOOPD_PAYLOAD: fits ? payload : '',
      ...(event.path && fileVariables(event)),
      ...(event.delivery && {
        LOOPD_DELIVERY_ID: event.delivery.id ?? '',
        LOOPD_DELIVERY_EVENT: event.delivery.event ?? '',
      }),
      ...(!fits && { LOOPD_PAYLOAD_FILE: pathOf('payload') }),
      ...(isBatch && { LOOPD_PATHS_FILE: pathOf('paths'), LOOPD_EVENTS_FILE: pathOf('events') }),
    };
  }

  removeFiles(): void {
    if (this.#folder) rmSync(this.#folder, { recursive: true, force: true });
  }
}

function writeFiles(
  folder: string,
  files: Map<string, string | Buffer>,
  user: Account | undefined,
): void {
  for (const [name, content] of files) {
    const path = join(folder, name);
    writeFileSync(path, content, { mode: 0o600, flag: 'wx' });
    if (user) chownSync(path, user.uid, user.gid);
  }
  // The folder stays the daemon's, so that the user cannot swap what root is about to touch.
  if (user) chmodSync(folder, 0o711);
}

function followUpVariables(event: JobEvent): NodeJS.ProcessEnv {
  const told = followUpText(event);
  const fit = (text: string) => text.replaceAll('\0', '').slice(0, LONGEST_VARIABLE);
  const { vars = {}, firstTime } = chainOf(event);
  return {
    ...(told && { LOOPD_SUMMARY: fit(told.summary), LOOPD_OUTPUT: fit(told.output) }),
    ...Object.fromEntries(
      Object.entries(vars).map(([name, value]) => [`LOOPD_VAR_${name}`, value]),
    ),
    LOOPD_FIRST_TIME: firstTime,
  };
}

function fileVariables({ path, dir, name, from, mask = 0 }: JobEvent): NodeJS.ProcessEnv {
  // inotify gives no name for an event about the watched thing itself.
  const isAboutSelf = (mask & (FsEvent.DELETE_SELF | FsEvent.MOVE_SELF)) !== 0;
  return {
    LOOPD_DIR: isAboutSelf ? path : dir,
    LOOPD_NAME: isAboutSelf ? '' : name,
    LOOPD_MASK: `${mask}`,
    LOOPD_MASK_NAMES: maskNames(mask)
      .map((each) => `IN_${each}`)
      .join(),
    ...(from && { LOOPD_FROM: from }),
  };
}
