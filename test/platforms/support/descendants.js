import { readdirSync, readFileSync } from 'node:fs';

/** The id of the first process with this name among a process and those below it. */
export function findDescendant(pid, name) {
  try {
    if (readFileSync(`/proc/${pid}/comm`, 'utf8') === `${name}\n`) return Number(pid);
    return readdirSync(`/proc/${pid}/task`)
      .map((task) => readFileSync(`/proc/${pid}/task/${task}/children`, 'utf8'))
      .flatMap((children) => children.match(/\d+/g) ?? [])
      .map((child) => findDescendant(child, name))
      .find(Boolean);
  } catch {
    return undefined; // It has just ended.
  }
}
