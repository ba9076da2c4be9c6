import { dirname, join } from 'node:path';
import { printable } from '../../base/text/printable.js';
import type { Config } from '../../daemon/config/config.js';
import type { Account } from '../../daemon/os/accounts.js';
import { longestStop, pathsForMounts, pathsOf } from './config-needs.js';
import type { Environment } from './service-environment.js';
import { commandLine, literal, word } from './unit-syntax.js';

export interface Service {
  readonly config: Config;
  /** The file of the `loopd` command. */
  readonly cli: string;
  readonly environment: Environment;
  readonly account: Account;
  /** Whether it is for the account's own systemd, and not for the system's. */
  readonly isUser: boolean;
}

/** For storing how the last runs ended, and closing. */
const CLOSING_SECONDS = 25;

const WAIT_FOR_SYSTEM =
  'for i in `seq 60`; do systemctl --system --no-legend list-jobs network-online.target "*.mount" | grep -q . || break; sleep 1; done';

export function unitFile(service: Service): string {
  const { config, cli, environment, isUser } = service;
  const loopd = (command: string) => commandLine(process.execPath, cli, command);
  const stopSeconds = Math.ceil(longestStop(config) / 1000) + CLOSING_SECONDS;
  return [
    `# From "loopd service${isUser ? ' --user' : ''}". Print it again when Node, or a path or timeout of the config, changes.`,
    '[Unit]',
    'Description=loopd, which runs jobs on files, times, signals and sockets',
    ...(isUser ? [] : systemDependencies(service)),
    '',
    '[Service]',
    'Type=notify',
    '# Without the Linux addon, the notifications come from a child process.',
    'NotifyAccess=all',
    ...(isUser ? waitForSystem() : []),
    `ExecStart=${loopd('run')}`,
    `ExecReload=${loopd('reload')}`,
    'SyslogIdentifier=loopd',
    'WatchdogSec=60',
    'Restart=on-failure',
    'RestartSec=2',
    '# A bad config stays bad until somebody mends it.',
    'RestartPreventExitStatus=2',
    '',
    ...whereSecretsGo(config),
    ...Object.entries(environment).map(
      ([name, value]) => `Environment=${word(`${name}=${value}`)}`,
    ),
    '',
    '# SIGTERM goes to the daemon alone, which lets its jobs finish.',
    'KillMode=mixed',
    `# shutdownTimeout, the longest killTimeout, and ${CLOSING_SECONDS} seconds to close.`,
    `TimeoutStopSec=${Number.isFinite(stopSeconds) ? stopSeconds : 'infinity'}`,
    '# A job that runs out of memory must not take the daemon with it.',
    'OOMPolicy=continue',
    ...(isUser ? [] : systemAccount(service)),
    '',
    '[Install]',
    `WantedBy=${isUser ? 'default' : 'multi-user'}.target`,
    '',
  ].join('\n');
}

function systemDependencies({ config, cli }: Service): string[] {
  const paths = pathsForMounts([process.execPath, cli, ...pathsOf(config)]);
  return [
    'Wants=network-online.target',
    'After=network-online.target time-sync.target',
    '# The service stops when one of these is unmounted. Remove the line of a disk that comes and goes.',
    ...paths.map((path) => `RequiresMountsFor=${word(path)}`),
  ];
}

function waitForSystem(): string[] {
  return [
    "# A user's unit cannot depend on the system's. This waits, for up to a minute, while the system",
    '# is still bringing up the network or a mount.',
    `ExecStartPre=-${commandLine('/bin/sh', '-c', WAIT_FOR_SYSTEM)}`,
  ];
}

function whereSecretsGo({ file, envFiles }: Config): string[] {
  const suggested = join(dirname(file), 'loopd.env');
  return [
    '# Every user can read these variables. Secrets go, as NAME=value lines and with mode 600, in',
    ...(envFiles.length > 0
      ? [`# ${printable(envFiles.join(' or '))}, which the config names as its envFile.`]
      : [
          `# ${printable(suggested)}. Name it at the top of the config, with "envFile: ./loopd.env".`,
        ]),
  ];
}

function systemAccount({ config, account }: Service): string[] {
  return [
    '',
    `User=${literal(account.name)}`,
    ...madeBySystemd('StateDirectory', /^\/var\/lib\/([\w./-]+)$/, config.stateDir),
    // systemd hands the folder over to the user, so it must not be another program's.
    ...madeBySystemd('LogsDirectory', /^\/var\/log\/(loopd[\w./-]*)$/, dirname(config.log.file)),
    'LimitNOFILE=65536',
  ];
}

/** For a folder that only root could make. */
function madeBySystemd(setting: string, pattern: RegExp, folder: string): string[] {
  const name = pattern.exec(folder)?.[1];
  return name ? [`${setting}=${name}`, `${setting}Mode=0700`] : [];
}
