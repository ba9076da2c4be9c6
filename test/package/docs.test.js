import { chmodSync, existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { codeBlocks, nodeArguments, promisedOutput, TSC } from '../support/printed.js';
import { project, root, run } from '../support/processes.js';
import { hasRedis, startRedis } from '../support/redis.js';
import { CLI, isAlive, Site } from '../support/site.js';

const pages = readdirSync(join(root, 'docs'), { recursive: true })
  .filter((name) => name.endsWith('.md'))
  .map((name) => `docs/${name}`);
/** What the examples take from the environment. Nothing is sent to these. */
const VARIABLES = {
  HOOK_SECRET: 'secret',
  SLACK_URL: 'https://slack.invalid/hook',
  DISCORD_URL: 'https://discord.invalid/hook',
  NTFY_TOPIC: 'topic',
};
const read = (page) => readFileSync(join(root, page), 'utf8');

/** A page's blocks, with a file name for each program that does not name itself. */
function examplesIn(page) {
  return codeBlocks(read(page)).map(({ language, name, code }, i) => ({
    language,
    code,
    name: name ?? `example-${i}.${language}`,
  }));
}

// The README's examples are run against the installed package, in install.test.js.
test.for(pages.filter((page) => codeBlocks(read(page)).length > 0))(
  'the examples in %s work',
  async (page, { skip }) => {
    const site = new Site(undefined, {
      'bin/loopd': `#!/bin/sh\nexec "${process.execPath}" "${CLI}" "$@"\n`,
    });
    chmodSync(site.at('bin/loopd'), 0o755);
    onTestFinished(() => existsSync(site.at('xdg')) && site.loopd('stop'));
    const needsRedis = read(page).includes('env.REDIS_URL');
    if (needsRedis && !hasRedis) skip();
    if (needsRedis) site.env.REDIS_URL = (await startRedis()).url;
    const options = {
      cwd: site.folder,
      env: { ...site.env, ...VARIABLES, PATH: `${site.at('bin')}:${process.env.PATH}` },
    };
    for (const { language, name, code } of examplesIn(page)) {
      if (language === 'yaml') site.configure(code);
      if (language === 'js' || language === 'ts') site.write({ [name]: code });
      const stdout = promisedOutput(code);
      // A program that promises no output is a module, which a later block uses.
      const program = stdout && [process.execPath, nodeArguments(name)];
      const command = {
        yaml: ['loopd', ['check']],
        sh: ['sh', ['-ec', code]],
        js: program,
        ts: program,
      }[language];
      if (command)
        expect(await run(...command, options), code).toMatchObject({
          code: 0,
          ...(stdout && { stdout }),
        });
    }
  },
);

test('Ctrl-C ends the dev loop of the recipes at once, with a build that will not stop', async () => {
  const { code } = examplesIn('docs/daemon/recipes.md').find(({ code }) =>
    code.includes('rebuild:'),
  );
  const npm = '#!/bin/sh\ntrap "" TERM\necho $$ >> out\nsleep 100\n';
  const site = new Site(`stateDir: state\n${code}`, { 'bin/npm': npm, 'src/main.js': '' });
  chmodSync(site.at('bin/npm'), 0o755);
  await site.start({ env: { PATH: `${site.at('bin')}:${process.env.PATH}` } });
  await expect.poll(() => site.lines()).toHaveLength(1);
  site.write({ 'src/main.js': 'saved' });
  await expect.poll(() => site.lines().length).toBeGreaterThan(1);
  site.daemon.child.kill('SIGINT');
  // By default, it would wait for 30 seconds.
  await expect.poll(() => site.daemon.child.exitCode, { timeout: 20_000 }).toBe(0);
  expect(site.lines().filter(isAlive)).toEqual([]);
});

test('the TypeScript examples compile against the published types', async () => {
  const files = Object.fromEntries(
    pages.flatMap((page) =>
      examplesIn(page)
        .filter(({ language }) => language === 'ts')
        .map(({ name, code }) => [join(page, name), code]),
    ),
  );
  const tsconfig = { extends: join(root, 'samples/tsconfig.json'), include: ['docs'] };
  const cwd = project({ ...files, 'tsconfig.json': JSON.stringify(tsconfig) }, ['@types']);
  expect(await run(process.execPath, [TSC], { cwd })).toMatchObject({ code: 0, stdout: '' });
});

test('every link leads somewhere', () => {
  const broken = [
    'README.md',
    'CONTRIBUTING.md',
    'bench/README.md',
    'samples/README.md',
    ...pages,
  ].flatMap((page) =>
    [...read(page).matchAll(/\]\(([^)#]*)(?:#([^)]+))?\)/g)].flatMap(([link, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page;
      const hasAnchor = () =>
        new RegExp(`^#+ ${anchor.replaceAll('-', '.')}$`, 'im').test(read(target));
      return existsSync(join(root, target)) && (!anchor || hasAnchor()) ? [] : `${page}: ${link}`;
    }),
  );
  expect(broken).toEqual([]);
});
