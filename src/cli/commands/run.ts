import { codeOf, messageOf } from '../../base/errors.js';
import { GatheredText } from '../../base/text/gathered-text.js';
import { Daemon } from '../../daemon/daemon.js';
import { journalLine } from '../../daemon/log/journal-line.js';
import { isJournal } from '../../daemon/os/journal.js';
import { SystemdNotifier } from '../../daemon/os/systemd.js';
import { blockSignals, ignoreSignal, setSignalHandler, unblockSignals } from '../../posix/index.js';
import type { CommonOptions } from '../common-options.js';
import { hasColour, printError } from '../terminal.js';

/** What the daemon tells `loopd start`, which is waiting to hear. */
export type StartReport =
  { readonly ready: true } | { readonly code: string; readonly message: string };

/** A reader that has stopped reading must not fill the daemon's memory. The log file has it all. */
const MAX_UNREAD_BYTES = 2 ** 23;

export default async function run({ config }: CommonOptions): Promise<void> {
  // A start can be slow, and cutting it off harms nothing that is stored.
  let stop = (): unknown => process.exit(1);
  for (const signal of ['SIGTERM', 'SIGINT']) setSignalHandler(signal, () => stop());
  blockSignals('SIGHUP');
  // With no job on them, one would open Node's inspector and the other end the process.
  for (const signal of ['SIGUSR1', 'SIGUSR2']) ignoreSignal(signal);
  const { stdout } = process;
  const format = await chooseFormat();
  const lines = new GatheredText(
    (text) => stdout.writableLength < MAX_UNREAD_BYTES && stdout.write(text),
    queueMicrotask,
  );
  const onLog = (line: string) => lines.add(format(line));

  const daemon = await Daemon.start({ config, onLog, ownsProcess: true }).catch(async (error) => {
    await tellStarter({ code: String(codeOf(error)), message: messageOf(error) });
    throw error;
  });
  const systemd = new SystemdNotifier((message) => printError(`warning: ${message}`));
  let stopRequests = 0;
  stop = () => {
    systemd.notify('STOPPING=1');
    return daemon.stop({ now: ++stopRequests > 1 });
  };
  setSignalHandler('SIGHUP', async () => {
    systemd.notify('RELOADING=1', `MONOTONIC_USEC=${process.hrtime.bigint() / 1000n}`);
    await daemon.reload().catch(() => {}); // It has been logged.
    systemd.notify('READY=1');
  });
  systemd.notify('READY=1');
  const watchdog = systemd.feedWatchdog();
  await tellStarter({ ready: true });
  unblockSignals('SIGHUP');

  await daemon.stopped;
  watchdog?.cancel();
  // What a handler or a lost Redis still holds open must not keep a stopped daemon around.
  setTimeout(() => process.exit(), 500).unref();
}

async function chooseFormat(): Promise<(line: string) => string> {
  if (isJournal(1)) return journalLine;
  if (!process.stdout.isTTY) return String;
  return (await import('../../daemon/log/readable-line.js')).readableLines(hasColour());
}

async function tellStarter(report: StartReport): Promise<void> {
  if (!process.connected || process.env.LOOPD_STARTER !== `${process.ppid}`) return;
  await new Promise((resolve) => process.send?.(report, undefined, undefined, resolve));
  if (process.connected) process.disconnect();
}
