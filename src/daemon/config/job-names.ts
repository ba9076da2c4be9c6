import { ConfigDocument } from './document.js';
import { fieldsOf } from './fields.js';

/** The names of a config's jobs and handlers, whatever is wrong with their settings. */
export function jobNamesIn(file: string): string[] {
  const { jobs, handlers } = fieldsOf(new ConfigDocument(file).value);
  return Object.keys({ ...fieldsOf(jobs), ...fieldsOf(handlers) });
}
