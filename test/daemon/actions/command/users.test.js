import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { canMakeUsers, withUsers } from '../../../support/accounts.js';
import { HOLD, isAlive, Site } from '../../../support/site.js';

const LIST_FILES = 'ls -l /proc/$$/fd/';

/** A daemon whose jobs all run as ann. */
function runningAsAnn(jobs, files) {
  const entries = Object.entries(jobs).map(([name, job]) => [name, { ...job, user: 'ann' }]);
  const site = new Site({ jobs: Object.fromEntries(entries) }, files);
  return site.start({ via: withUsers(site) });
}

describe.runIf(canMakeUsers)('a command that runs as another user', () => {
  test('can export variables', async () => {
    const site = await runningAsAnn({ job: { run: 'echo "WHO=$USER" >> "$LOOPD_EXPORT"' } });
    expect(await site.runOnce('job')).toMatchObject({ exported: { WHO: 'ann' } });
  });

  test("has all of that user's groups, and nothing of the daemon's", async () => {
    const site = await runningAsAnn({
      status: { run: ['grep', '-E', '^([UG]id|Groups|Sig[BI]..|CapPrm):', '/proc/self/status'] },
      files: { run: LIST_FILES },
    });
    const daemon = `/proc/${site.daemon.child.pid}`;
    const ids = () => readFileSync(`${daemon}/status`, 'utf8').match(/^([UG]id|Groups):.*/gm);
    const before = ids();
    const { output } = await site.runOnce('status');
    expect(output.trim().split(/\s*\n/)).toEqual([
      'Uid:\t4100\t4100\t4100\t4100',
      'Gid:\t4100\t4100\t4100\t4100',
      'Groups:\t4100 4200',
      ...['SigBlk', 'SigIgn', 'CapPrm'].map((name) => `${name}:\t${'0'.repeat(16)}`),
    ]);
    // Whatever started the tests may have left descriptors open for all its descendants.
    const inherited = execFileSync('sh', ['-c', LIST_FILES], { encoding: 'utf8' });
    const open = (await site.runOnce('files')).output.match(/\d+ -> (?!\/dev\/null).*/g);
    expect(open.filter((each) => !inherited.includes(each)).map(Number.parseFloat)).toEqual([1, 2]);
    expect(ids()).toEqual(before);
  });

  test('has them in a script with no #! line, with its input and folder', async () => {
    const site = await runningAsAnn(
      { job: { run: ['../bare.sh', 'a b'], cwd: '~', stdin: 'input' } },
      { 'bare.sh': 'id -G; pwd; echo "$1"; cat; exit 3' },
    );
    expect(await site.runOnce('job')).toMatchObject({
      exitCode: 3,
      output: `4100 4200\n${site.at('home')}\na b\ninput`,
    });
  });

  test('says why it did not start, or how it ended', async () => {
    const jobs = {
      missing: { run: ['./nope'] },
      plain: { run: ['./loopd.yaml'] },
      lost: { run: 'true', cwd: 'nowhere' },
      nul: { run: ['echo', '{payload}'] },
      killed: { run: 'kill -USR1 $$' },
      everyone: { run: 'kill -9 0' },
    };
    const site = await runningAsAnn(jobs);
    const runs = await Promise.all(Object.keys(jobs).map((job) => site.runOnce(job, 'a\0b')));
    expect(runs.map(({ reason }) => reason)).toEqual([
      expect.stringMatching(/not found/),
      expect.stringMatching(/Is it executable/),
      expect.stringMatching(/the folder .*nowhere does not exist/),
      expect.stringMatching(/holds a NUL/),
      'killed by SIGUSR1',
      'killed by SIGKILL',
    ]);
  });

  test('can tidy up when it is cancelled', async () => {
    const run = `trap 'echo tidied; exit 7' TERM; echo $$ > seen/pid; ${HOLD}`;
    const site = await runningAsAnn({ job: { run } });
    const { id } = await site.client.post('job');
    await expect.poll(() => site.lines('seen/pid').map(isAlive)).toEqual([true]);
    expect(await site.client.cancel(id)).toMatchObject({
      exitCode: 7,
      output: expect.stringMatching(/tidied/),
    });
    expect(site.lines('seen/pid').map(isAlive)).toEqual([false]);
  });

  test('gives its environment to nothing that is still root', async () => {
    const site = await runningAsAnn(
      { job: { run: ['./bare.sh'], env: { LD_DEBUG: 'files', LD_DEBUG_OUTPUT: 'seen/loader' } } },
      { 'bare.sh': 'true' },
    );
    await site.runOnce('job');
    const owners = readdirSync(site.at('seen')).map(
      (name) => statSync(site.at(`seen/${name}`)).uid,
    );
    expect(owners).toEqual([4100]);
  });
});
