// Passes on what a run prints. A file or a pipe gets the very bytes, and a terminal only text and colours.

import { StringDecoder } from 'node:string_decoder';
import { printable } from '../base/text/printable.js';
import type { StreamName } from '../control/protocol/output-types.js';
import { hasColour, printError } from './terminal.js';

// biome-ignore lint/suspicious/noControlCharactersInRegex: a colour starts with an escape
const HARMLESS = /(\x1b\[[\d;:]*[mK]|[\n\r\t])/;
// biome-ignore lint/suspicious/noControlCharactersInRegex: as above
const UNFINISHED_COLOUR = /\x1b(\[[\d;:]{0,64})?$/;

export class RunOutput {
  readonly #targets: Record<StreamName, NodeJS.WriteStream>;
  readonly #decoders = { stdout: new StringDecoder(), stderr: new StringDecoder() };
  readonly #held = { stdout: '', stderr: '' };
  /** The terminals on which a line has been begun. */
  readonly #unfinished = new Set<NodeJS.WriteStream>();
  readonly #coloured = new Set<NodeJS.WriteStream>();

  /** @param keepsStdoutFree It is for the command's own JSON. */
  constructor(keepsStdoutFree = false) {
    const { stdout, stderr } = process;
    this.#targets = { stdout: keepsStdoutFree ? stderr : stdout, stderr };
  }

  write(stream: StreamName, chunk: Buffer): void {
    const target = this.#targets[stream];
    if (!target.isTTY) return void target.write(chunk);
    const text = this.#held[stream] + this.#decoders[stream].write(chunk);
    const end = UNFINISHED_COLOUR.exec(text)?.index ?? text.length;
    this.#held[stream] = text.slice(end);
    const parts = text.slice(0, end).split(HARMLESS);
    const isShown = (part: string) => hasColour() || !part.endsWith('m');
    const shown = parts
      .map((part, i) => (i % 2 === 0 ? printable(part) : isShown(part) ? part : ''))
      .join('');
    if (shown.includes('\x1b')) this.#coloured.add(target);
    if (shown.endsWith('\n')) this.#unfinished.clear();
    else if (shown) this.#unfinished.add(target);
    target.write(shown);
  }

  /** Says something of the output, on a line of its own. */
  remark(text: string): void {
    this.end();
    printError(text);
  }

  end(): void {
    for (const target of this.#coloured) target.write('\x1b[0m');
    [...this.#unfinished].at(-1)?.write('\n');
    this.#unfinished.clear();
  }
}
