import { execFileSync } from 'node:child_process';
import { type PendingTimer, runEvery } from '../../engine/time/timers.js';
import { findAddon } from '../../linux/index.js';

/** Tells systemd of a change of state, as sd_notify(3) does. Outside a unit it does nothing. */
export function notifySystemd(...lines: string[]): void {
  const address = process.env.NOTIFY_SOCKET;
  if (!address) return;
  const addon = findAddon();
  try {
    // Node has no datagrams for Unix sockets.
    if (addon)
      addon.sendDatagram(Buffer.from(address.replace(/^@/, '\0')), Buffer.from(lines.join('\n')));
    else
      execFileSync('systemd-notify', ['--no-block', ...lines], { stdio: 'ignore', timeout: 2000 });
  } catch {
    // systemd reports a unit that it does not hear from.
  }
}

/** The pings come from the event loop, so a daemon that hangs is restarted. */
export function feedWatchdog(): PendingTimer | undefined {
  const { WATCHDOG_USEC, WATCHDOG_PID = process.pid } = process.env;
  const ms = Number(WATCHDOG_USEC) / 1000;
  const isWatched = ms > 0 && ms < Infinity && Number(WATCHDOG_PID) === process.pid;
  return isWatched ? runEvery(ms / 3, () => notifySystemd('WATCHDOG=1')) : undefined;
}
