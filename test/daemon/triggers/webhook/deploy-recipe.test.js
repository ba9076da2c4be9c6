// The configs under "Deploy on push" in the docs, with a real repository.
import { execFileSync } from 'node:child_process';
import { chmodSync, existsSync, readFileSync, rmSync } from 'node:fs';
import { sign } from '@octokit/webhooks-methods';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { codeBlocks } from '../../../support/printed.js';
import { root } from '../../../support/processes.js';
import { CLI } from '../../../support/site.js';
import { HookSite, SECRET } from '../../../support/webhooks.js';

const ZEROS = '0'.repeat(40);
const page = readFileSync(`${root}/docs/daemon/webhooks.md`, 'utf8');
const { deploy, retire } = Object.assign(
  {},
  ...codeBlocks(page)
    .filter(({ language }) => language === 'yaml')
    .map(({ code }) => parse(code).jobs),
);

/** It tells what it deploys, and then waits for as long as the file `hold` exists. */
const script = (version) => `#!/bin/sh
echo "\${PWD#$SITE/sites/} ${version}" >> "$SITE/out"
while [ -e "$SITE/hold" ]; do sleep 0.02; done`;

const HEADERS = {
  github: async (body, event) => ({
    'X-Hub-Signature-256': await sign(SECRET, body),
    'X-GitHub-Event': event,
  }),
  gitlab: (_body, event) => ({ 'X-Gitlab-Token': SECRET, 'X-Gitlab-Event': event }),
  gitea: async (body, event) => ({
    'X-Gitea-Signature': (await sign(SECRET, body)).slice('sha256='.length),
    'X-Gitea-Event': event,
  }),
};

test.each([
  ['github', 'push'],
  ['gitlab', 'Push Hook'],
  ['gitea', 'push'],
])(
  'each branch on %s is deployed at its last commit, until it is deleted',
  async (scheme, pushEvent) => {
    const files = {
      'bin/loopd': `#!/bin/sh\nexec "${process.execPath}" "${CLI}" "$@"\n`,
      hold: '',
    };
    const site = await HookSite.create({}, { files });
    chmodSync(site.at('bin/loopd'), 0o755);
    const PATH = `${site.at('bin')}:${process.env.PATH}`;
    Object.assign(site.env, { HOOK_SECRET: SECRET, SITE: site.folder, PATH });
    const webhook = { ...deploy.webhook, scheme, events: [pushEvent] };
    const env = { ...deploy.env, REPO: site.at('repo') };
    site.setJobs({ deploy: { ...deploy, webhook, env }, retire });

    const author = ['-c', 'user.name=A', '-c', 'user.email=a@example.com'];
    const git = (...args) => `${execFileSync('git', ['-C', env.REPO, ...author, ...args])}`.trim();
    const commits = [0, 1, 2].map((version) => {
      site.write({ 'repo/deploy.sh': script(version) });
      git('init', '-q');
      git('add', '.');
      git('commit', '-qm', 'Change');
      return git('rev-parse', 'HEAD');
    });
    await site.start();
    const send = async (job, event, fields) => {
      const body = JSON.stringify(fields);
      return site.send(`/hooks/${job}`, body, await HEADERS[scheme](body, event));
    };
    const push = (branch, after) =>
      send('deploy', pushEvent, { ref: `refs/heads/${branch}`, after });

    expect(await push('feature', commits[0])).toHaveProperty('skipped');
    await push('main', commits[0]);
    await site.expectOut(['main 0']);
    await push('release/1', commits[1]);
    await site.expectOut(['main 0', 'release/1 1']);
    await push('main', commits[1]);
    await push('main', commits[2]);
    await push('release/1', commits[2]);
    if (scheme === 'gitea') {
      const { id } = await send('retire', 'delete', { ref: 'release/1', ref_type: 'branch' });
      expect(await site.client.wait(id)).toMatchObject({ state: 'succeeded' });
    } else await push('release/1', ZEROS);
    expect(existsSync(site.at('sites/release/1/deploy.sh'))).toBe(true);

    rmSync(site.at('hold'));
    await expect.poll(() => site.runs('deploy', 'succeeded')).toHaveLength(4);
    expect(site.lines()).toEqual(['main 0', 'release/1 1', 'main 2']);
    expect(existsSync(site.at('sites/release/1'))).toBe(false);

    const { id } = await push('release/..', commits[0]);
    expect(await site.client.wait(id)).toMatchObject({ state: 'failed' });
    expect(existsSync(site.at('sites/.git'))).toBe(false);
  },
);
