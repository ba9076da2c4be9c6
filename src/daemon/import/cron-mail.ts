import { type Line, verbatimVariable } from './imported.js';

/** The addresses and the run's text are in variables, so that the shell reads none of them as code. */
function script(hasSender: boolean): string {
  const lines = [
    '{',
    ...(hasSender ? [`  printf 'From: %s\\n' "$MAILFROM"`] : []),
    `  printf 'To: %s\\nSubject: ' "$MAILTO"`,
    `  printf '%s' "$LOOPD_SUMMARY" | tr '\\r\\n' '  '`,
    `  printf '\\nAuto-Submitted: auto-generated\\nMIME-Version: 1.0\\n'`,
    `  printf 'Content-Type: text/plain; charset=UTF-8\\nContent-Transfer-Encoding: 8bit\\n\\n'`,
    `  printf '%s\\n\\n%s\\n' "$LOOPD_SUMMARY" "$LOOPD_OUTPUT"`,
    `} | PATH="$PATH:/usr/sbin:/usr/lib" sendmail -i -t${hasSender ? ' -f "$MAILFROM"' : ''}`,
  ];
  return `${lines.join('\n')}\n`;
}

/** The jobs that stand in for a table's `MAILTO`: one for each pair of recipients and sender. */
export class MailJobs {
  readonly #names = new Map<string, string>();

  /** The keys that have a job's failures mailed. */
  keysFor(to: string | undefined, from: string | undefined, line: Line): object {
    if (!to) return {};
    const source = `MAILTO=${to}${from ? ` MAILFROM=${from}` : ''}`;
    const [recipient = 'to'] = /[\p{L}\p{N}_-]{1,40}/u.exec(to) ?? [];
    const name =
      this.#names.get(source) ??
      line.addHelper(`mail-${recipient.normalize()}`, source, {
        run: script(Boolean(from)),
        env: { MAILTO: verbatimVariable(to), ...(from && { MAILFROM: verbatimVariable(from) }) },
        // sendmail may go on delivering in the background.
        detach: true,
        retry: { attempts: 3, backoff: '1m' },
      });
    this.#names.set(source, name);
    return { onFailure: name };
  }
}
