import { statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { loadConfig } from '../../daemon/config/load-config.js';
import { ownAccount } from '../../daemon/os/accounts.js';
import { findConfig } from '../../daemon/settings/find-config.js';
import type { CommonOptions } from '../common-options.js';
import { printWarnings } from '../config-warnings.js';
import { findLostVariables, unitEnvironment } from '../service/service-environment.js';
import { type Service, unitFile } from '../service/unit-file.js';
import { printError } from '../terminal.js';

interface ServiceOptions extends CommonOptions {
  readonly user?: boolean | undefined;
}

// The service runs as whoever prints its unit, who has just shown that they can run this Node and
// read this config, and for whom its ~ and its default state folder have been worked out.
export default async function service(options: ServiceOptions): Promise<void> {
  const config = loadConfig(findConfig(options.config));
  const account = ownAccount();
  const environment = unitEnvironment(config.file, account);
  const isUser = options.user === true;
  const planned: Service = { config, cli: commandFile(), environment, account, isUser };
  process.stdout.write(unitFile(planned));
  printWarnings(config.warnings);
  for (const doubt of [...findLostVariables(config, environment, isUser), ...doubtsOf(planned)])
    printError(`warning: ${doubt}`);
}

/** pnpm links to a folder that has the version in its name, and only the link outlasts an upgrade. */
function commandFile(): string {
  const [, called] = process.argv;
  return called?.endsWith('/dist/cli.js')
    ? called
    : fileURLToPath(new URL('cli.js', import.meta.url));
}

function doubtsOf({ config, cli, account }: Service): string[] {
  const doubts: string[] = [];
  const switchesUser = config.jobs.some(({ action }) => 'user' in action && action.user);
  if (account.uid === 0 && !switchesUser)
    doubts.push(
      'The service and all its jobs will run as root. For another user, run "sudo -u NAME loopd service"',
    );
  const owner = ownerOf(config.stateDir) ?? account.uid;
  if (owner !== account.uid)
    doubts.push(
      `The service will run as ${account.name}, but ${config.stateDir} belongs to the user with the id ${owner}. Print the unit as that user`,
    );
  if (cli.includes('/_npx/'))
    doubts.push(
      "This loopd is in npx's cache, which npm may clear. Install it, and print the unit again",
    );
  return doubts;
}

function ownerOf(path: string): number | undefined {
  try {
    return statSync(path).uid;
  } catch {
    return undefined; // The daemon makes it, or says why it cannot.
  }
}
