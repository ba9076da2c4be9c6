import { Document, isMap, isScalar, visit } from 'yaml';
import { messageOf } from '../../base/errors.js';
import { printable } from '../../base/text/printable.js';
import { escapeFieldsInInput } from '../actions/command/field-places.js';
import { escapePlaceholders } from '../actions/command/placeholders.js';
import { escapeFields } from '../actions/placeholder-syntax.js';
import { nameForCommand } from './job-name.js';

/**
 * cron and incron start a command and forget it. They let any number overlap, repeat none, and
 * leave alone what one has put in the background.
 */
export const UNSUPERVISED = { detach: true, concurrency: 100, onInterrupt: 'fail' } as const;

export interface Remark {
  readonly line: number;
  readonly message: string;
}

/** A line of a table that is neither empty nor a comment. */
export interface Line {
  readonly text: string;
  readonly number: number;
  /** Tells the operator of a difference. */
  note(message: string): void;
  /** Adds a job, which is named after the command. */
  add(command: string, job: object): void;
  /** Adds a job for others to post, and returns its name. `source` becomes its comment. */
  addHelper(stem: string, source: string, job: object): string;
}

/** A config being put together from the lines of another tool's table. */
export class Imported {
  /** Lines that could not be carried over. */
  readonly refusals: Remark[] = [];
  /** Differences that the operator should know of. */
  readonly notes: Remark[] = [];
  readonly #jobs = new Map<string, { job: object; source: string }>();

  /** Calls `convert` for each line that says something. What it throws is that line's refusal. */
  constructor(table: string, convert: (line: Line) => void) {
    for (const [i, whole] of table.split('\n').entries()) {
      const [text, number] = [whole.trimStart(), i + 1];
      if (text === '' || text.startsWith('#')) continue;
      const notes: Remark[] = [];
      try {
        if (text.includes('\ufffd'))
          throw new Error(
            'This line is not UTF-8, and its code page cannot be told. Save the table as UTF-8',
          );
        convert({
          text,
          number,
          note: (message) => notes.push({ line: number, message }),
          add: (command, job) => this.#add(nameForCommand(command), text, job),
          addHelper: (stem, source, job) => this.#add(stem, source, job),
        });
        this.notes.push(...notes);
      } catch (error) {
        this.refusals.push({ line: number, message: messageOf(error) });
      }
    }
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

  #add(stem: string, source: string, job: object): string {
    let name = stem;
    for (let n = 2; this.#jobs.has(name); n++) name = `${stem}-${n}`;
    this.#jobs.set(name, { job, source });
    return name;
  }
}

/** Keeps a setting from being expanded when the config is read. */
export function verbatim(text: string): string {
  return text.replaceAll('${', () => '$${');
}

/** Keeps a value of `env` as it is. */
export function verbatimVariable(text: string): string {
  return verbatim(escapeFields(text));
}

/** Text as the `stdin` of a shell command. */
export function inputFor(command: string, input: string, shell = '/bin/sh'): string {
  return escapeFieldsInInput({ run: command, shell, stdin: escapePlaceholders(input) });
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
