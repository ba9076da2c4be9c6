// Node 20 cannot load TypeScript, and later ones strip its types. CI runs these on both.
import { describe, expect, test } from 'vitest';
import { project, run } from '../../support/processes.js';

const stripsTypes = Boolean(process.features.typescript);

const handler = (head, value) => `import { EventHandler } from 'loopd';
  ${head}
  export class Answer extends EventHandler {
    async get(): Promise<unknown> { return ${value}; }
  }`;

/** What Node's own stripping cannot load: code, and an expression that is 42 after it. */
const LANGUAGE = {
  enum: ['enum Size { Big = 42 }', 'Size.Big'],
  namespace: ['namespace Sizes { export const big = 42; }', 'Sizes.big'],
  property: ['class Box { constructor(readonly n: number) {} }', 'new Box(42).n'],
  decorator: [
    `const twice = (get: () => number) => () => 2 * get();
    class Half { @twice get() { return 21; } }`,
    'new Half().get()',
  ],
};
const IMPORTS = {
  js: [`import { n } from './util.js';`, 'n'],
  bare: [`import { n } from './util';`, 'n'],
  index: [`import { n } from './folder';`, 'n'],
  type: [`import { n, Count } from './util.ts';`, 'n as Count'],
  mjs: [`import { n } from './es.mjs';`, 'n'],
  cjs: [`import common from './common.cjs';`, 'common.n'],
};
const SHARED = {
  'util.ts': 'export type Count = number; export const n: Count = 42;',
  'folder/index.ts': 'export const n: number = 42;',
  'es.mts': 'export const n: number = 42;',
  'common.cts': `import { Size } from './inner.cjs'; export = { n: Size.Big };`,
  'inner.cts': 'export enum Size { Big = 42 }',
};

function handlersWith(extension) {
  const files = {};
  for (const [name, parts] of Object.entries({ ...LANGUAGE, ...IMPORTS }))
    files[`${name}.${extension}`] = handler(...parts);
  const modules = Object.keys(files);
  for (const [name, [code, value]] of Object.entries(LANGUAGE)) {
    files[`${name}-part.${extension}`] = `${code}\nexport const n = ${value};`;
    modules.push(`imports-${name}.${extension}`);
    files[modules.at(-1)] = handler(`import { n } from './${name}-part.${extension}';`, 'n');
  }
  return { files, modules };
}

/** Spawns each module from a program that no tool runs, and returns the answers or the errors. */
async function answers(modules, files, { type, packages = [] }) {
  const main = `import { WorkerLooper } from 'loopd';
    const answers = {};
    for (const module of process.argv.slice(2)) {
      const looper = new WorkerLooper();
      answers[module] = await looper.spawn({ module })
        .then((ref) => ref.call('get'))
        .catch((error) => error.name + ': ' + error.message);
      await looper.close();
    }
    console.log(JSON.stringify(answers));`;
  const all = { ...SHARED, ...files, 'package.json': JSON.stringify({ type }), 'main.mjs': main };
  const options = { cwd: project(all, packages), env: { VITEST: '', NODE_PATH: '' } };
  const { stdout, stderr } = await run(process.execPath, ['main.mjs', ...modules], options);
  return stdout ? JSON.parse(stdout) : stderr;
}

const each = (modules, answer) => Object.fromEntries(modules.map((module) => [module, answer]));

describe('with tsx installed', () => {
  const packages = ['tsx'];

  test.each([
    ['ts', 'module'],
    ['ts', 'commonjs'],
    ['ts', undefined],
    ['mts', 'module'],
    ['cts', 'module'],
  ])('all of the language loads from a .%s file in a package of type %s', async (ending, type) => {
    const { files, modules } = handlersWith(ending);
    modules.push(`later.${ending}`);
    files[modules.at(-1)] = handler('', `(await import('./es.mjs')).n`);
    expect(await answers(modules, files, { type, packages })).toEqual(each(modules, 42));
  });

  test('a package of no type can use the names of CommonJS', async () => {
    const files = { 'a.ts': handler('const here = __dirname;', 'typeof here') };
    expect(await answers(['a.ts'], files, { packages })).toEqual({ 'a.ts': 'string' });
  });

  test.runIf(stripsTypes)('a package of no type can await at the top level', async () => {
    const files = { 'a.ts': handler('const n: number = await 42;', 'n') };
    expect(await answers(['a.ts'], files, { packages })).toEqual({ 'a.ts': 42 });
  });

  test.each(['module', undefined])('a module of type %s that throws is run once', async (type) => {
    const head = 'globalThis.runs = (globalThis.runs ?? 0) + 1; throw new Error("run " + runs);';
    expect(await answers(['a.ts'], { 'a.ts': handler(head, '0') }, { type, packages })).toEqual({
      'a.ts': expect.stringMatching(/a\.ts: run 1$/),
    });
  });
});

test.each(['ts', 'mts', 'cts'])(
  'without tsx, the error for a .%s file names it',
  async (ending) => {
    const { files, modules } = handlersWith(ending);
    expect(await answers(modules, files, { type: 'module' })).toEqual(
      each(modules, expect.stringMatching(/^LoadError: Cannot load .*install tsx beside it/s)),
    );
  },
);

test('a handler in JavaScript that imports TypeScript is told what to do', async () => {
  const files = {
    'size.ts': 'export enum Size { Big }',
    'a.js': `import './size.ts';`,
    'b.js': `import './util.js';`,
    'c.js': `import './missing.js';`,
  };
  expect(await answers(['a.js', 'b.js', 'c.js'], files, { type: 'module' })).toEqual({
    ...each(['a.js', 'b.js'], expect.stringMatching(/make it a \.ts file and install tsx/)),
    'c.js': expect.stringMatching(/Cannot find module .*missing\.js' imported from \S+c\.js$/),
  });
});
