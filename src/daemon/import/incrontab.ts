import { statSync } from 'node:fs';
import { FsEvent, maskNames } from '../../fs/index.js';
import { didYouMean } from '../config/did-you-mean.js';
import { Imported, OVERLAP, shellCommand, verbatim } from './imported.js';
import { rewriteCommand } from './incron-command.js';

const FLAGS = FsEvent.ONESHOT | FsEvent.ONLYDIR | FsEvent.DONT_FOLLOW | FsEvent.EXCL_UNLINK;
const NAMES = new Map(Object.entries(FsEvent).map(([name, bits]) => [`IN_${name}`, bits]));
const WILDCARDS = {
  '$@': 'LOOPD_DIR',
  '$#': 'LOOPD_NAME',
  '$%': 'LOOPD_MASK_NAMES',
  '$&': 'LOOPD_MASK',
};

export function importIncrontab(text: string): Imported {
  return new Imported(text, (line, imported) => {
    const [, escapedPath, maskText = '', command] =
      /^((?:\\.|[^\s\\])+)\s+(\S+)\s+(\S.*?)\s*$/s.exec(line) ?? [];
    if (!escapedPath || !command) throw new Error('Expected a path, a mask and a command');
    const path = escapedPath.replace(/\\(.)/g, '$1');
    if (!path.startsWith('/')) throw new Error(`The path "${path}" must be absolute`);
    const { mask, recursive, dotdirs, loops } = parseMask(maskText);
    // For a watch on one file, incron's $@ is that file.
    const isFile = !command.includes('$#') && statSync(path, { throwIfNoEntry: false })?.isFile();
    const script = rewriteCommand(
      command,
      isFile ? { ...WILDCARDS, '$@': 'LOOPD_PATH' } : WILDCARDS,
    );
    imported.add(command, line, {
      watch: {
        ...placeOf(path, recursive),
        events: maskNames(mask & (FsEvent.ALL_EVENTS | FLAGS)).map((name) => `IN_${name}`),
        ...(recursive && !dotdirs && { exclude: ['**/.*/*'] }),
      },
      ...shellCommand(script),
      cwd: '/',
      ...(loops ? OVERLAP : { onBusy: 'skip', onInterrupt: OVERLAP.onInterrupt }),
    });
  });
}

function parseMask(text: string) {
  const parsed = { mask: 0, recursive: true, dotdirs: false, loops: true };
  for (const part of text.split(',').filter(Boolean)) {
    const [, option, value] =
      /^(recursive|dotdirs|loopable)=(true|false)$/.exec(part.toLowerCase()) ?? [];
    const bits = /^(\d+|0x[\da-f]+)$/i.test(part) ? Number(part) : NAMES.get(part.toUpperCase());
    if (option === 'recursive' || option === 'dotdirs') parsed[option] = value === 'true';
    else if (option || part.toUpperCase() === 'IN_NO_LOOP') parsed.loops = value === 'true';
    else if (bits === undefined)
      throw new Error(`Unknown event "${part}".${didYouMean(part, NAMES.keys())}`);
    else parsed.mask |= bits;
  }
  if (!(parsed.mask & FsEvent.ALL_EVENTS)) throw new Error(`The mask "${text}" has no event in it`);
  return parsed;
}

/** A glob becomes a watch on the folder above it, for what matches and what lies in that. */
function placeOf(path: string, recursive: boolean): object {
  const segments = path.replace(/(.)\/+$/, '$1').split('/');
  const first = segments.findIndex((segment) => /[*?]|\[.+\]/.test(segment));
  if (first < 0) return { path: verbatim(path), ...(!recursive && { recursive }) };
  const glob = verbatim(`./${segments.slice(first).join('/')}`.replace(/[(){}|+@]/g, '\\$&'));
  return {
    path: verbatim(segments.slice(0, first).join('/') || '/'),
    include: [glob, `${glob}/${recursive ? '**' : '*'}`],
  };
}
