import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadConfig } from '../../build/daemon/config/load-config.js';
import { describeProblem } from '../../build/daemon/settings/problems.js';
import { tempFolder } from './scoped.js';

const describe = (problems) =>
  problems.map((problem) => describeProblem({ ...problem, file: undefined })).join('\n');

const NOT_INSTALLED = /^There is no (program|file (?!.*Runs fail))/;

/** Most tests name programs and scripts that need not exist, and are not about the warning of that. */
const apartFromPrograms = (warnings) =>
  warnings.filter(({ message }) => !NOT_INSTALLED.test(message));

/** What loopd makes of a config: `accepted`, `warned` or `refused`, and what it says. */
export function judge(content, folder = tempFolder(), { withPrograms = false } = {}) {
  const file = join(folder, 'loopd.yaml');
  writeFileSync(file, content);
  try {
    const { jobs, warnings: all } = loadConfig(file);
    const warnings = withPrograms ? all : apartFromPrograms(all);
    return { verdict: warnings.length > 0 ? 'warned' : 'accepted', said: describe(warnings), jobs };
  } catch (error) {
    if (!error.problems) throw error;
    return { verdict: 'refused', said: describe(error.problems) };
  }
}

export const judgeJob = (job, folder, options) =>
  judge(JSON.stringify({ jobs: { a: job } }), folder, options);
