// What comes along when a config is copied from a page or a chat. It is replaced with blanks, so
// that every line and column stays where the user's editor shows it.

import stripJsonComments from 'strip-json-comments';
import { parseDocument } from 'yaml';

export interface Remark {
  readonly offset: number;
  readonly message: string;
}

export interface Cleaned {
  readonly text: string;
  readonly warnings: readonly Remark[];
  readonly problems: readonly Remark[];
}

/** By the numbers of their lines, from 0. */
interface Block {
  readonly open: number;
  readonly close: number;
}

const FENCE = /^\s*(`{3,}|~{3,})([^`]*)$/;
const JOBS_KEY = /(^|[{,])\s*["']?jobs["']?\s*:|^include:/;
const SETTING =
  /^((\$schema|version|stateDir|log|metrics|history|maxRunning|maxQueued|shutdownTimeout|queue|include|defaults|http|proxy|limits|jobs|x-\S+)|\s+[^\s:#]+):(\s|$)/;

const blank = (line: string) => ' '.repeat(line.length);
const isYaml = (text: string) => parseDocument(text, { uniqueKeys: false }).errors.length === 0;

export function cleanPasted(text: string): Cleaned {
  const unfenced = withoutFence(text);
  const bare = withoutJsonComments(unfenced.text);
  return { ...unfenced, text: bare.text, warnings: [...unfenced.warnings, ...bare.warnings] };
}

function fencedBlocks(lines: readonly string[]): Block[] {
  const blocks: Block[] = [];
  for (let open = 0; open < lines.length; open++) {
    const [, mark] = FENCE.exec(lines[open] as string) ?? [];
    if (!mark) continue;
    const indent = (lines[open] as string).indexOf(mark);
    // A fence that is indented further is part of a value.
    const closes = (line: string) =>
      /^(`+|~+)$/.test(line.trim()) && line.slice(0, indent + 1 + mark.length).includes(mark);
    let close = open + 1;
    while (close < lines.length && !closes(lines[close] as string)) close++;
    blocks.push({ open, close });
    open = close;
  }
  return blocks;
}

function withoutFence(text: string): Cleaned {
  const unchanged = { text, warnings: [], problems: [] };
  if (!/```|~~~/.test(text) || isYaml(text)) return unchanged;
  const lines = text.split('\n');
  const at = (line: number, message: string) => [
    { offset: lines.slice(0, line).reduce((sum, { length }) => sum + length + 1, 0), message },
  ];
  const blocks = fencedBlocks(lines);
  const [config, second] = blocks.filter(({ open, close }) =>
    lines.slice(open + 1, close).some((line) => JOBS_KEY.test(line)),
  );
  if (second)
    return {
      ...unchanged,
      problems: at(second.open, 'A second config starts here. Keep only one'),
    };
  if (!config) {
    // The copy may have begun below the opening fence.
    const last = lines.findLastIndex((line) => line.trim() !== '');
    if (!/^(`{3,}|~{3,})\s*$/.test(lines[last] ?? '')) return unchanged;
    const warnings = at(last, 'This markdown fence is ignored. Remove it');
    return { text: lines.with(last, '').join('\n'), warnings, problems: [] };
  }
  const prose = [...lines];
  for (const { open, close } of blocks) prose.fill('', open, close + 1);
  const stray = prose.findIndex((line) => SETTING.test(line));
  if (stray >= 0) {
    const message = `This setting is outside the markdown fence that opens on line ${config.open + 1}. Remove the fence`;
    return { ...unchanged, problems: at(stray, message) };
  }
  const message =
    'The config is inside a markdown fence, and all around it is ignored. Remove the fence and that text';
  const kept = lines.map((line, i) => (i > config.open && i < config.close ? line : blank(line)));
  return { text: kept.join('\n'), warnings: at(config.open, message), problems: [] };
}

function withoutJsonComments(text: string): Omit<Cleaned, 'problems'> {
  const bare = /\/[/*]/.test(text) ? stripJsonComments(text) : text;
  // In YAML the same marks are in URLs and globs. But JSON with another fault should hear of that.
  const isJson =
    bare !== text &&
    /^\s*\{/.test(bare) &&
    (parsesAsJson(bare) || (!isYaml(bare) && !isYaml(text)));
  if (!isJson) return { text, warnings: [] };
  let offset = 0;
  while (text[offset] === bare[offset]) offset++;
  const message =
    'JSON has no comments, so other tools may refuse this file. Remove them, or write the config as YAML';
  return { text: bare, warnings: [{ offset, message }] };
}

function parsesAsJson(text: string): boolean {
  try {
    JSON.parse(stripJsonComments(text, { trailingCommas: true }));
    return true;
  } catch {
    return false;
  }
}
