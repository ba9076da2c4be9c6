// Uses the packed package from each tool that docs/toolchains.md lists. These tests need the npm
// registry, so they are not part of `npm test`: CI runs them with `npm run test:consumers`.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, test } from 'vitest';
import { TSC } from '../../support/printed.js';
import { root } from '../../support/processes.js';
import {
  asJavaScript,
  documented,
  documentedFile,
  ENTRY_POINTS,
  ISOLATED,
  importsOf,
  ONE_COPY,
  PRINTED,
  README,
  SPEC,
  typeTests,
} from './programs.js';
import { Workbench } from './workbench.js';

const bench = new Workbench();
beforeAll(() => bench.install(), 600_000);
afterAll(() => bench.remove());

const inProject = (files, packages, command) => bench.sh(bench.project(files, packages), command);
const tsconfig = (options) => ({
  'tsconfig.json': JSON.stringify({
    compilerOptions: { target: 'es2022', strict: true, types: ['node'], ...options },
  }),
});

describe.concurrent('the packed package', { timeout: 200_000 }, () => {
  const compilers = {
    5.3: bench.installed('typescript-5.3/bin/tsc'),
    5.9: bench.installed('typescript/bin/tsc'),
    newest: TSC,
  };
  const resolutions = {
    nodenext: ['module', { module: 'nodenext' }],
    bundler: ['module', { module: 'esnext', moduleResolution: 'bundler' }],
    node10: ['module', { module: 'esnext', moduleResolution: 'node10', esModuleInterop: true }],
    node16: ['commonjs', { module: 'node16' }],
  };
  const pairs = Object.keys(compilers).flatMap((version) =>
    Object.keys(resolutions)
      .filter((resolution) => version !== 'newest' || resolution !== 'node10')
      .map((resolution) => [version, resolution]),
  );
  // Only the compiler's own declarations go unchecked, which halves the time.
  const compile = (version) => `node "${compilers[version]}" --skipDefaultLibCheck`;

  test.for(pairs)('compiles with TypeScript %s and %s', async ([version, name], { expect }) => {
    const [kind, options] = resolutions[name];
    const files = {
      ...README[kind],
      ...tsconfig({ ...options, declaration: true, rootDir: '.', outDir: 'out' }),
      ...typeTests(kind === 'module' ? 'ts' : 'mts'),
      'entries.ts': importsOf(ENTRY_POINTS),
      ...(kind === 'commonjs' && {
        'mixed.mts': `import type { EventHandler } from 'loopd';
          import { Thumbnailer } from './thumbnailer.js';
          export const handler: EventHandler = new Thumbnailer();`,
      }),
    };
    const command = `${compile(version)} && node out/entries.js && node out/main.js`;
    expect(await inProject(files, ['@types/node', 'expect-type'], command)).toBe(PRINTED);
  });

  test.for(['5.3', 'newest'])(
    'needs no @types/node in TypeScript %s',
    async (version, { expect }) => {
      const files = {
        ...README.module,
        ...tsconfig({ module: 'nodenext', types: [] }),
        'entries.ts': importsOf(['loopd', 'loopd/testing']),
      };
      expect(await inProject(files, [], `${compile(version)} && node main.js`)).toBe(PRINTED);
    },
  );

  test('passes @arethetypeswrong/cli', async ({ expect }) => {
    expect(await inProject({}, [], `attw "${bench.tarball}"`)).toMatch('No problems found');
  });

  test('can be required', async ({ expect }) => {
    const files = { ...asJavaScript(README.commonjs, 'cjs'), ...ONE_COPY };
    expect(await inProject(files, [], 'node main.js && node both.mjs')).toBe(`${PRINTED}true\n`);
  });

  test.for([
    ['npx tsx main.ts', 'module'],
    ['npx tsx main.ts', 'commonjs'],
    ['node --import tsx main.ts', 'module'],
    ['node --import tsx main.ts', 'commonjs'],
    ['npx ts-node main.ts', 'commonjs'],
    ['npx ts-node --transpile-only main.ts', 'commonjs'],
    ['node --require ts-node/register main.ts', 'commonjs'],
    ['node --loader ts-node/esm main.ts', 'module'],
  ])('runs with %s, as %s', async ([command, kind], { expect }) => {
    const isModule = kind === 'module';
    const files = {
      ...README[kind],
      ...tsconfig({ module: isModule ? 'nodenext' : 'commonjs' }),
      'main.ts': `${README[kind]['main.ts']}\nimport './isolated${isModule ? '.js' : ''}';`,
      'isolated.ts': isModule ? ISOLATED : ISOLATED.replace('thumbnailer.js', 'thumbnailer'),
    };
    const packages = command.includes('tsx') ? ['tsx'] : ['ts-node', 'typescript', '@types/node'];
    expect(await inProject(files, packages, documented(command))).toBe(PRINTED.repeat(2));
  });

  test.for([[[]], [['tsx']]])('runs under vitest, beside %j', async ([packages], { expect }) => {
    const spec = `import { expect, test } from 'vitest';\n${SPEC}`;
    const files = { ...README.module, 'a.test.ts': spec };
    expect(await inProject(files, ['vitest', ...packages], 'vitest run')).toMatch('2 passed');
  });

  const typedSpec = {
    ...README.commonjs,
    'a.test.ts': `import { expect, test } from '@jest/globals';\n${SPEC}`,
  };
  const forWorker = documented('npm install --save-dev tsx').split(' ').at(-1);
  const underJest = {
    'its defaults': [asJavaScript({ ...README.commonjs, 'a.test.ts': SPEC }, 'cjs'), []],
    'ts-jest': [
      {
        ...typedSpec,
        ...tsconfig({ module: 'commonjs', esModuleInterop: true }),
        'jest.config.json': '{ "preset": "ts-jest" }',
      },
      ['ts-jest', 'typescript', '@types/node', '@jest/globals', forWorker],
    ],
    Babel: [
      {
        ...typedSpec,
        'babel.config.json': JSON.stringify({
          presets: [['@babel/env', { targets: { node: 'current' } }], '@babel/typescript'],
        }),
      },
      ['@babel/preset-env', '@babel/preset-typescript', forWorker],
    ],
  };

  test.for(Object.keys(underJest))('runs under Jest with %s', async (name, { expect }) => {
    const report = JSON.parse(await inProject(...underJest[name], 'jest --json'));
    expect(report.numPassedTests).toBe(2);
  });

  test('has entry points that work together under Jest', async ({ expect }) => {
    const spec = readFileSync(join(root, 'test/fixtures/entry-points-in-jest.cjs'), 'utf8');
    const files = { 'package.json': '{}', 'a.test.js': spec };
    expect(JSON.parse(await inProject(files, [], 'jest --json')).numPassedTests).toBe(7);
  });

  const esbuild = 'npx esbuild app.js --bundle --minify --platform=node';
  test.for([
    ['esbuild', 'module', documented(`${esbuild} --format=esm --outfile=out/app.mjs`)],
    ['esbuild', 'commonjs', documented(`${esbuild} --format=cjs --outfile=out/app.cjs`)],
    ['webpack', 'module', 'webpack -c webpack.config.mjs -o out --fail-on-warnings'],
    ['webpack', 'commonjs', 'webpack -c webpack.config.cjs -o out --fail-on-warnings'],
  ])('is bundled by %s, as %s', async ([, kind, build], { expect }) => {
    const files = {
      ...asJavaScript(README[kind], 'esm'),
      ...documentedFile('app.js'),
      ...documentedFile('webpack.config.mjs'),
      ...documentedFile('webpack.config.cjs'),
    };
    // The bundle must stand alone.
    const command = `${build} >&2 && rm -r node_modules *.js && node out/app.?js`;
    expect(await inProject(files, [], command)).toBe(PRINTED);
  });

  test('has other entry points that webpack can bundle', async ({ expect }) => {
    const files = {
      ...documentedFile('webpack.config.mjs'),
      'app.js': `${importsOf(ENTRY_POINTS.filter((name) => name !== 'loopd/daemon'))}
        console.log('loaded');`,
    };
    const command = 'webpack -o out --fail-on-warnings >&2 && node out/app.mjs';
    expect(await inProject(files, [], command)).toBe('loaded\n');
  });

  test.for([
    documented('bun main.ts'),
    documented('deno run --allow-read --sloppy-imports main.ts'),
  ])('runs with %s', async (command, { expect }) => {
    const both = `${command} && ${command.replace('main.ts', 'both.mjs')}`;
    expect(await inProject({ ...README.module, ...ONE_COPY }, [], both)).toBe(`${PRINTED}true\n`);
    const files = {
      ...README.module,
      'across.mjs': readFileSync(join(root, 'test/fixtures/across-runtimes.js')),
      'nested.mjs': readFileSync(join(root, 'test/fixtures/nested-ends.js')),
    };
    expect(await inProject(files, [], command.replace('main.ts', 'across.mjs'))).toBe(
      'on time\nDEADLOCK\na b\n4950 2000\nCANCELLED went on\nCANCELLED WORKER_DIED\n',
    );
    expect(await inProject(files, [], `${command.replace('main.ts', 'nested.mjs')} 2>losses`)).toBe(
      'ownerCrashes WORKER_DIED\nownersOwnerCrashes WORKER_DIED\nownerTerminatesIt CANCELLED\n',
    );
  });
});
