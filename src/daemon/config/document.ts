import { realpathSync } from 'node:fs';
import { dirname } from 'node:path';
import { messageOf } from '../../base/errors.js';
import type { Variables } from '../settings/expand-variables.js';
import { byLine, ConfigError, type ConfigProblem, type KeyPath } from '../settings/problems.js';
import { checkTyping } from './check-typing.js';
import { Defaults } from './defaults.js';
import { explainIssues } from './explain-issues.js';
import { type Fields, fieldsOf, isFields } from './fields.js';
import { findIncluded } from './find-included.js';
import { ParsedFile } from './parsed-file.js';
import { includedSchema } from './schema.js';
import { trimValues } from './trim-values.js';

/** What was found wrong with a default, when it was put together with these jobs. */
interface DefaultRemark {
  readonly way: 'report' | 'warn';
  readonly path: KeyPath;
  readonly message: string;
  readonly jobs: Set<string>;
}

const MAX_JOBS_NAMED = 5;

/**
 * A whole config: its main file, with the jobs of the files that it includes, and its defaults given
 * to each job. What is said of a key goes to the file and the line that the key came from.
 */
export class ConfigDocument {
  /** The plain value, as if it had all been written out in one file. */
  readonly value: unknown;
  readonly #main: ParsedFile;
  readonly #files: ParsedFile[] = [];
  readonly #jobs = new Map<string, { file: ParsedFile; given: unknown }>();
  readonly #defaults: Defaults;
  readonly #defaultRemarks = new Map<string, DefaultRemark>();

  /** Throws if a file cannot be read, or is so broken that its keys cannot be trusted. */
  constructor(file: string) {
    this.#main = new ParsedFile(file);
    // Every use of its variables would seem wrong too.
    if (!this.#main.variables)
      throw new ConfigError(this.#main.problems.filter(({ key }) => key?.startsWith('envFile')));
    const value = this.#take(this.#main);
    const { include, defaults, jobs, handlers } = fieldsOf(value);
    this.#include([include].flat());
    const given = new Map(Array.from(this.#jobs, ([name, job]) => [name, job.given]));
    this.#defaults = new Defaults(fieldsOf(defaults), given, (name, key) =>
      this.#fileOf(name).isUnquoted(['jobs', name, key]),
    );
    const whole = Array.from(given.keys(), (name) => [name, this.#defaults.fill(name)]);
    const hasJobs =
      isFields(jobs) || ((include ?? handlers) !== undefined && (jobs ?? null) === null);
    this.value = hasJobs ? { ...(value as Fields), jobs: Object.fromEntries(whole) } : value;
  }

  get included(): string[] {
    return this.#files.slice(1).map(({ file }) => file);
  }

  /** Those that its own `envFile` sets. */
  get variables(): Variables {
    return this.#main.variables ?? {};
  }

  /** The folder that the paths in a job, or in one of its keys, are relative to. */
  folderOf(job: string, key = ''): string {
    return dirname((this.#defaults.supplies(job, key) ? this.#main : this.#fileOf(job)).file);
  }

  /** Whether the job's value for this key comes from `defaults`. */
  isDefault(job: string, key: string): boolean {
    return this.#defaults.supplies(job, key);
  }

  problemAt(path: KeyPath, message: string): ConfigProblem {
    const origin = this.#originOf(path);
    return origin.file.problemAt(origin.path, message);
  }

  report(path: KeyPath, message: string): void {
    this.#remark('report', path, message);
  }

  warn(path: KeyPath, message: string): void {
    this.#remark('warn', path, message);
  }

  /** Throws all that has been reported, or else returns the warnings. */
  conclude(): ConfigProblem[] {
    for (const remark of this.#defaultRemarks.values())
      this.#main[remark.way](remark.path, explainDefault(remark));
    this.#defaultRemarks.clear();
    const problems = this.#gather('problems');
    if (problems.length > 0) throw new ConfigError(problems, this.#gather('warnings'));
    return this.#gather('warnings');
  }

  #gather(kind: 'problems' | 'warnings'): ConfigProblem[] {
    return this.#files.flatMap((file) => byLine(file[kind]));
  }

  #take(file: ParsedFile): unknown {
    const value = trimValues(file.value() ?? {});
    this.#files.push(file);
    checkTyping(value, file);
    for (const [name, given] of Object.entries(fieldsOf(fieldsOf(value).jobs))) {
      const first = this.#jobs.get(name)?.file.problemAt(['jobs', name], '');
      if (first)
        file.report(
          ['jobs', name],
          `"${name}" is already defined in ${first.file}, on line ${first.line}. Rename or remove one`,
        );
      else this.#jobs.set(name, { file, given });
    }
    return value;
  }

  /** If some jobs cannot be read, it stops here: every mention of them would seem wrong. */
  #include(patterns: readonly unknown[]): void {
    const seen = new Set([identityOf(this.#main.file)]);
    const unread: ConfigProblem[] = [];
    for (const [i, pattern] of patterns.entries()) {
      if (typeof pattern !== 'string' || pattern === '') continue; // The schema reports it.
      try {
        const warn = (message: string) => this.#main.warn(['include', i], message);
        for (const path of findIncluded(pattern, dirname(this.#main.file), warn)) {
          if (!seen.has(identityOf(path))) unread.push(...this.#takeIncluded(path));
          seen.add(identityOf(path));
        }
      } catch (error) {
        unread.push(this.#main.problemAt(['include', i], messageOf(error)));
      }
    }
    if (unread.length > 0)
      throw new ConfigError([...this.#gather('problems'), ...unread], this.#gather('warnings'));
  }

  /** Returns why the file cannot be read. */
  #takeIncluded(path: string): readonly ConfigProblem[] {
    try {
      const file = new ParsedFile(path, this.#main);
      const { error } = includedSchema.safeParse(this.#take(file), { reportInput: true });
      for (const [at, message] of explainIssues(error?.issues ?? [])) file.report(at, message);
      return [];
    } catch (error) {
      if (error instanceof ConfigError) return error.problems;
      throw error;
    }
  }

  #fileOf(job: string): ParsedFile {
    return this.#jobs.get(job)?.file ?? this.#main;
  }

  #originOf(path: KeyPath): { file: ParsedFile; path: KeyPath; defaultFor?: string } {
    const [top, job, key] = path;
    if (top !== 'jobs' || typeof job !== 'string') return { file: this.#main, path };
    return this.#defaults.supplies(job, `${key}`)
      ? { file: this.#main, path: ['defaults', ...path.slice(2)], defaultFor: job }
      : { file: this.#fileOf(job), path };
  }

  #remark(way: DefaultRemark['way'], given: KeyPath, message: string): void {
    const { file, path, defaultFor } = this.#originOf(given);
    if (defaultFor === undefined) {
      file[way](path, message);
      return;
    }
    const id = JSON.stringify([way, path, message]);
    const remark = this.#defaultRemarks.get(id) ?? { way, path, message, jobs: new Set() };
    remark.jobs.add(defaultFor);
    this.#defaultRemarks.set(id, remark);
  }
}

function explainDefault({ path, message, jobs }: DefaultRemark): string {
  const names = [...jobs].slice(0, MAX_JOBS_NAMED).map((name) => `"${name}"`);
  if (jobs.size > names.length) names.push(`${jobs.size - names.length} more`);
  const stop = /[.?]$/.test(message) ? '' : '.';
  const whom = `${jobs.size === 1 ? 'job' : 'jobs'} ${new Intl.ListFormat('en-GB').format(names)}`;
  return `${message}${stop} This default goes to the ${whom}. A job can switch it off with "${path[1]}: null"`;
}

/** The same for a file that two globs match, or that a link leads to. */
function identityOf(path: string): string {
  try {
    return realpathSync(path);
  } catch {
    return path;
  }
}
