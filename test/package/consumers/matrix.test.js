// Uses the packed package from each tool that docs/library/toolchains.md lists. These tests need the npm
// registry, so they are not part of `npm test`: CI runs them with `npm run test:consumers`.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, test } from 'vitest';
import { TSC } from '../../support/printed.js';
import { root } from '../../support/processes.js';
import {
  asJavaScript,
  DURABLE,
  DURABLE_APP,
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
    // To save time, the older compilers check durable handlers under one resolution.
    const isDurable = version === 'newest' || name === 'nodenext';
    const output = { declaration: true, rootDir: '.', outDir: 'out' };
    const files = {
      ...README[kind],
      ...(isDurable && DURABLE[kind]),
      ...tsconfig({ ...options, ...output, noImplicitOverride: true }),
      ...typeTests(kind === 'module' ? 'ts' : 'mts', isDurable ? [] : ['durable.ts']),
      'entries.ts': importsOf(ENTRY_POINTS),
      ...(kind === 'commonjs' && {
        'mixed.mts': `import type { EventHandler } from 'loopd';
          import { Thumbnailer } from './thumbnailer.js';
          export const handler: EventHandler = new Thumbnailer();`,
      }),
    };
    const programs = ['entries', 'main', ...(isDurable ? ['charge'] : [])];
    const command = [compile(version), ...programs.map((each) => `node out/${each}.js`)].join(
      ' && ',
    );
    expect(await inProject(files, ['@types/node', 'expect-type'], command)).toBe(
      isDurable ? `${PRINTED}-7\n` : PRINTED,
    );
  });

  test.for(['5.3', 'newest'])(
    'needs no @types/node in TypeScript %s',
    async (version, { expect }) => {
      const files = {
        ...README.module,
        ...tsconfig({ module: 'nodenext', types: [] }),
        'entries.ts': importsOf(['loopd', 'loopd/durable', 'loopd/testing']),
      };
      expect(await inProject(files, [], `${compile(version)} && node main.js`)).toBe(PRINTED);
    },
  );

  test('passes @arethetypeswrong/cli', async ({ expect }) => {
    expect(await inProject({}, [], `attw "${bench.tarball}"`)).toMatch('No problems found');
  });

  test('can be required', async ({ expect }) => {
    const files = {
      ...asJavaScript({ ...README.commonjs, ...DURABLE.commonjs }, 'cjs'),
      ...ONE_COPY,
    };
    const command = 'node main.js && node both.mjs && node charge.js';
    expect(await inProject(files, [], command)).toBe(`${PRINTED}true\n-7\n`);
  });

  // A worker is set up alike however its tool was started, so one command of each runs a durable handler.
  test.for([
    ['npx tsx main.ts', 'module'],
    ['npx tsx main.ts', 'commonjs'],
    ['node --import tsx main.ts', 'module', 'durable'],
    ['node --import tsx main.ts', 'commonjs', 'durable'],
    ['npx ts-node main.ts', 'commonjs'],
    ['npx ts-node --transpile-only main.ts', 'commonjs', 'durable'],
    ['node --require ts-node/register main.ts', 'commonjs'],
    ['node --loader ts-node/esm main.ts', 'module', 'durable'],
  ])('runs with %s, as %s', async ([command, kind, durable], { expect }) => {
    const isModule = kind === 'module';
    const importOf = (name) => `\nimport './${name}${isModule ? '.js' : ''}';`;
    const files = {
      ...README[kind],
      ...DURABLE[kind],
      ...tsconfig({ module: isModule ? 'nodenext' : 'commonjs' }),
      'main.ts':
        README[kind]['main.ts'] + importOf('isolated') + (durable ? importOf('charge') : ''),
      'isolated.ts': isModule ? ISOLATED : ISOLATED.replace('thumbnailer.js', 'thumbnailer'),
    };
    const packages = command.includes('tsx') ? ['tsx'] : ['ts-node', 'typescript', '@types/node'];
    const printed = await inProject(files, packages, documented(command));
    expect(printed.split(/^/m).sort()).toEqual([...(durable ? ['-7\n'] : []), PRINTED, PRINTED]);
  });

  test.for([[[]], [['tsx']]])('runs under vitest, beside %j', async ([packages], { expect }) => {
    const spec = `import { expect, test } from 'vitest';\n${SPEC}`;
    const files = { ...README.module, ...DURABLE.module, 'a.test.ts': spec };
    expect(await inProject(files, ['vitest', ...packages], 'vitest run')).toMatch('4 passed');
  });

  const typedSpec = {
    ...README.commonjs,
    ...DURABLE.commonjs,
    'a.test.ts': `import { expect, test } from '@jest/globals';\n${SPEC}`,
  };
  const forWorker = documented('npm install --save-dev tsx').split(' ').at(-1);
  const underJest = {
    'its defaults': [asJavaScript({ ...typedSpec, 'a.test.ts': SPEC }, 'cjs'), []],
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
    expect(report.numPassedTests).toBe(4);
  });

  test('has entry points that work together under Jest', async ({ expect }) => {
    const spec = readFileSync(join(root, 'test/fixtures/entry-points-in-jest.cjs'), 'utf8');
    const files = { 'package.json': '{}', 'a.test.js': spec };
    expect(JSON.parse(await inProject(files, [], 'jest --json')).numPassedTests).toBe(7);
  });

  const esbuild = 'npx esbuild app.js --bundle --minify --platform=node';
  const bundlers = [
    ['esbuild', 'module', documented(`${esbuild} --format=esm --outfile=out/app.mjs`)],
    ['esbuild', 'commonjs', documented(`${esbuild} --format=cjs --outfile=out/app.cjs`)],
    ['webpack', 'module', 'webpack -c webpack.config.mjs -o out --fail-on-warnings'],
    ['webpack', 'commonjs', 'webpack -c webpack.config.cjs -o out --fail-on-warnings'],
  ];
  const webpackConfigs = {
    ...documentedFile('webpack.config.mjs'),
    ...documentedFile('webpack.config.cjs'),
  };

  test.for(bundlers)('is bundled by %s, as %s', async ([, kind, build], { expect }) => {
    const files = {
      ...asJavaScript(README[kind], 'esm'),
      ...documentedFile('app.js'),
      ...webpackConfigs,
    };
    // The bundle must stand alone.
    const command = `${build} >&2 && rm -r node_modules *.js && node out/app.?js`;
    expect(await inProject(files, [], command)).toBe(PRINTED);
  });

  const durableApp = (kind) => ({
    ...asJavaScript({ ...README[kind], ...DURABLE[kind] }, 'esm'),
    'app.js': DURABLE_APP,
  });
  const externals = documented('externals: /^loopd($|\\/)/,');

  test.for(bundlers)(
    'is left out of a durable bundle by %s, as %s',
    async ([tool, kind, build], { expect }) => {
      const files = durableApp(kind);
      for (const [name, config] of Object.entries(webpackConfigs))
        files[name] = config.replace('entry:', `${externals} entry:`);
      const flags = tool === 'esbuild' ? documented('--external:loopd') : '';
      const command = `${build} ${flags} >&2 && rm *.js && node out/app.?js`;
      expect(await inProject(files, [], command)).toBe('-7\n');
    },
  );

  // The test after this one covers webpack's ES module.
  test.for(bundlers.filter(([tool, kind]) => tool !== 'webpack' || kind !== 'module'))(
    'says so if %s has put it into a durable bundle, as %s',
    async ([tool, kind, build], { expect }) => {
      const quickly = tool === 'webpack' ? '--no-optimization-minimize' : '';
      const command = `${build} ${quickly} >&2 && node out/app.?js`;
      expect(await inProject({ ...durableApp(kind), ...webpackConfigs }, [], command)).toMatch(
        'Mark loopd as external',
      );
    },
  );

  test('has other entry points that webpack can bundle', async ({ expect }) => {
    const files = {
      ...documentedFile('webpack.config.mjs'),
      'app.js': `${importsOf(ENTRY_POINTS.filter((name) => name !== 'loopd/daemon'))}
        import { DurableLooper } from 'loopd/durable';
        DurableLooper.connect().catch((error) => console.log(error.code));`,
    };
    const command = 'webpack -o out --fail-on-warnings >&2 && node out/app.mjs';
    expect(await inProject(files, [], command)).toBe('UNSUPPORTED\n');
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

  test.for([
    documented('bun main.ts'),
    documented('deno run --allow-all --sloppy-imports main.ts'),
  ])('keeps durable state with %s', async (command, { expect }) => {
    const files = { ...README.module, ...DURABLE.module, 'main.ts': DURABLE.module['charge.ts'] };
    // With no seal, as after a crash, the runtime has to start the program that checks the store.
    const twice = `${command} && rm state/runs.seal && ${command}`;
    expect(await inProject(files, [], twice)).toBe('-7\n-14\n');
  });
});
