// What `onSuccess`, `onFailure` and `onRecovery` may say.

import { didYouMean } from '../../base/text/did-you-mean.js';
import type { FollowUpKey, JobConfig } from '../jobs/job-config.js';
import type { JobSource, Parsed } from '../settings/kind.js';
import type { KeyPath } from '../settings/problems.js';
import { choice, section, text, z } from '../settings/values.js';

/** It stays as it was written, since the daemons of a fleet compare digests of what they parsed. */
export const jobNames = z.union([text, z.array(text)]);

const failureFollower = z.union([
  text,
  section({
    job: jobNames,
    when: choice('always', 'first')
      .optional()
      .describe('With first, only when the job starts failing. Default: always.'),
  }),
]);

export const followersShape = {
  onSuccess: jobNames.optional().describe('The jobs to post when a run succeeds.'),
  onFailure: z
    .union([failureFollower, z.array(failureFollower)])
    .optional()
    .describe('The jobs to post when a run is out of attempts, or the job is overdue.'),
  onRecovery: jobNames
    .optional()
    .describe('The jobs to post at the first success after a failure, or after being overdue.'),
};

type Given = z.output<typeof failureFollower> | undefined;
type Source = JobSource & { readonly jobNames: readonly string[] };

interface Follower {
  readonly name: string;
  readonly isForFirst: boolean;
  readonly path: KeyPath;
}

export function resolveFollowers(
  job: Parsed<typeof followersShape>,
  source: Source,
): Pick<JobConfig, FollowUpKey | 'onlyFirstFailure' | 'countsStreaks'> {
  const followersOf = (key: FollowUpKey) =>
    listFollowers(job[key], [key]).map((each) => checked(each, key, source));
  const namesOf = (followers: Follower[]) => [...new Set(followers.map(({ name }) => name))];
  const afterFailure = followersOf('onFailure');
  const always = namesOf(afterFailure.filter(({ isForFirst }) => !isForFirst));
  const onlyFirstFailure = namesOf(afterFailure).filter((name) => !always.includes(name));
  const onRecovery = namesOf(followersOf('onRecovery'));
  return {
    onSuccess: namesOf(followersOf('onSuccess')),
    onFailure: namesOf(afterFailure),
    onlyFirstFailure,
    onRecovery,
    ...(onlyFirstFailure.length + onRecovery.length > 0 && { countsStreaks: true }),
  };
}

function listFollowers(given: Given | Given[], path: KeyPath, isForFirst = false): Follower[] {
  if (given === undefined) return [];
  if (typeof given === 'string') return [{ name: given.normalize(), isForFirst, path }];
  return Array.isArray(given)
    ? given.flatMap((each, i) => listFollowers(each, [...path, i], isForFirst))
    : listFollowers(given.job, [...path, 'job'], given.when === 'first');
}

function checked(follower: Follower, key: FollowUpKey, source: Source): Follower {
  const { name, path } = follower;
  const { jobNames, report } = source;
  const instead = key === 'onFailure' ? 'To try again, use retry' : 'To repeat it, use every';
  if (name === source.name) report(`A job cannot be its own ${key}. ${instead}`, ...path);
  else if (!jobNames.includes(name)) {
    const names = name.split(/[,\s]+/);
    const isList = names.every((each) => jobNames.includes(each));
    const hint = isList ? ` For several, write [${names.join(', ')}]` : didYouMean(name, jobNames);
    report(`There is no job "${name}".${hint}`, ...path);
  }
  return follower;
}
