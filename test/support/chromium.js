import { execFileSync } from 'node:child_process';
import { chromium } from 'playwright-core';

/** The system's own, as playwright-core brings none. It is kept from every network but loopback. */
export function launchChromium() {
  const executablePath = execFileSync('sh', ['-c', 'command -v chromium'], {
    encoding: 'utf8',
  }).trim();
  const args = [
    '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost',
    '--no-proxy-server',
  ];
  return chromium.launch({ executablePath, args });
}
