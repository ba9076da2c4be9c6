// Output as a terminal would leave it: with its colours and styles, and only the last state of a progress bar.
// biome-ignore-all lint/suspicious/noControlCharactersInRegex: They are what this file is about.

import Anser from 'anser';
import { paletteColour, type Rgb, readableOn, SCREEN } from './terminal-colours.js';

const STYLE = /\x1b\[[\d;:]*m/g;
/** Any escape but a style, even one that has only begun, and controls other than tab and line end. */
const UNSHOWN =
  /\x1b[\]P_^][^\x07\x1b\n]*(?:\x07|\x1b\\)?|\x1b(?!\[[\d;:]*m)(?:\[[0-?]*[ -/]*[@-~]?|[ -/]*[0-~])?|[\0-\x08\x0b\x0c\x0e-\x1a\x1c-\x1f\x7f-\x9f]/g;

export function terminalText(text: string) {
  const plain = text
    .replace(/\x1b\[[01]?G/g, '\r')
    .split('\n')
    .map(lastStateOf)
    .join('\n')
    .replace(STYLE, withSemicolons);
  return Anser.ansiToJson(plain, { json: true, remove_empty: true, use_classes: true }).map(styled);
}

/** A style lasts beyond the text that a return has written over. */
function lastStateOf(line: string): string {
  const states = line.split('\r').map((state) => withBackspaces(state).replace(UNSHOWN, ''));
  const last = Math.max(
    states.findLastIndex((state) => state.replace(STYLE, '') !== ''),
    0,
  );
  const stylesOf = (some: string[]) => some.join('').match(STYLE)?.slice(-20).join('') ?? '';
  return stylesOf(states.slice(0, last)) + states[last] + stylesOf(states.slice(last + 1));
}

function withBackspaces(text: string): string {
  if (!text.includes('\b')) return text;
  const kept: string[] = [];
  for (const [token] of text.matchAll(/\x1b\[[0-?]*[ -/]*[@-~]|./gsu))
    if (token !== '\b') kept.push(token);
    else if (!kept.at(-1)?.startsWith('\x1b')) kept.pop();
  return kept.join('');
}

/** Anser does not know the forms with colons, such as `38:5:196`, `38:2::255:0:0` and `4:3`. */
function withSemicolons(style: string): string {
  const codes = style
    .slice(2, -1)
    .split(';')
    .flatMap((code) => {
      const [kind, form, ...values] = code.split(':');
      if (form === undefined) return code;
      if (kind === '4') return form === '0' ? '24' : '4';
      if (kind !== '38' && kind !== '48') return [];
      return [kind, form, ...(form === '2' ? values.slice(-3) : values)];
    });
  return codes.length > 0 ? `\x1b[${codes.join(';')}m` : '';
}

function styled(part: Anser.AnserJsonEntry) {
  const { content, fg, bg, fg_truecolor, bg_truecolor, decorations } = part;
  if (!fg && !bg && decorations.length === 0) return content;
  const colourOf = (name: string | null, exact: string | null): Rgb | undefined =>
    name === 'ansi-truecolor'
      ? (exact?.split(',').map(Number) as Rgb | undefined)
      : paletteColour(name);
  const behind = colourOf(bg, bg_truecolor);
  const wanted =
    colourOf(fg, fg_truecolor) ?? (decorations.includes('dim') ? SCREEN.dim : SCREEN.text);
  const style = {
    color: `rgb(${readableOn(behind ?? SCREEN.behind, wanted)})`,
    backgroundColor: behind && `rgb(${behind})`,
  };
  return (
    <span class={[fg, ...decorations].filter(Boolean).join(' ')} style={style}>
      {content}
    </span>
  );
}
