import { basename } from 'node:path';
import { Document, isMap, isScalar, visit } from 'yaml';
import { escapePlaceholders } from '../config/placeholders.js';
import { printable } from '../printable.js';

/** As many runs as may overlap in an imported job. cron and incron have no limit at all. */
export const OVERLAP = { concurrency: 100, onInterrupt: 'fail' } as const;

export interface Remark {
  readonly line: number;
  readonly message: string;
}

/** A config being put together from the lines of another tool's table. */
export class Imported {
  /** Lines that could not be carried over. */
  readonly refusals: Remark[] = [];
  /** Differences that the operator should know of. */
  readonly notes: Remark[] = [];
  readonly #jobs = new Map<string, { job: object; source: string }>();

  /** Calls `convert` for each line that says something. What it throws is that line's refusal. */
  constructor(text: string, convert: (line: string, imported: Imported, number: number) => void) {
    for (const [i, line] of text.split('\n').entries()) {
      try {
        if (!/^\s*(#|$)/.test(line)) convert(line.trimStart(), this, i + 1);
      } catch (error) {
        this.refusals.push({ line: i + 1, message: (error as Error).message });
      }
    }
  }

  /** Names the job after its command's program. */
  add(command: string, source: string, job: object): void {
    const words = command
      .replace(/^\s*cd\s.*?(&&|;)/, '')
      .trim()
      .split(/\s+/);
    const program = basename(words.find((word) => !word.includes('=')) ?? '');
    const stem =
      program
        .replace(/\.\w+$/, '')
        .replace(/[^\p{L}\p{N}_-]+/gu, '')
        .replace(/^[-_]+/, '')
        .slice(0, 60) || 'job';
    let name = stem;
    for (let n = 2; this.#jobs.has(name); n++) name = `${stem}-${n}`;
    this.#jobs.set(name, { job, source });
  }

  toYaml(): string {
    const document = new Document(
      { version: 1, jobs: new Map(Array.from(this.#jobs, ([name, { job }]) => [name, job])) },
      { aliasDuplicateObjects: false },
    );
    const jobs = document.get('jobs');
    for (const { key } of isMap(jobs) ? jobs.items : []) {
      if (isScalar(key))
        key.commentBefore = ` ${printable(this.#jobs.get(String(key.value))?.source.trim().replaceAll('\t', ' ') ?? '')}`;
    }
    visit(document, { Seq: (_key, list) => void Object.assign(list, { flow: true }) });
    return document.toString({ lineWidth: 0, flowCollectionPadding: false });
  }
}

/** Keeps a setting from being expanded when the config is read. */
export function verbatim(text: string): string {
  return text.replaceAll('${', () => '$${');
}

/**
 * A shell command as a job's `run`. One that holds what looks like a placeholder needs the list
 * form.
 */
export function shellCommand(command: string, shell = '/bin/sh'): object {
  if (escapePlaceholders(command) !== command)
    return { run: [shell, '-c', escapePlaceholders(command)] };
  return { run: command, ...(shell !== '/bin/sh' && { shell: verbatim(shell) }) };
}
