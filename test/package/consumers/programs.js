// The programs that the matrix runs. The plain handler is the README's, and every line of setup comes
// from the page on toolchains.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { transformSync } from 'esbuild';
import { codeBlocks, promisedOutput } from '../../support/printed.js';
import { root } from '../../support/processes.js';

const read = (path) => readFileSync(join(root, path), 'utf8');
const page = read('docs/library/toolchains.md');

/** Returns the text, provided that the page has it. */
export function documented(text) {
  if (!page.includes(text)) throw new Error(`docs/library/toolchains.md does not say: ${text}`);
  return text;
}

function blockNamed(name, markdown, having = '') {
  const isIt = ({ code }) => code.startsWith(`// ${name}\n`) && code.includes(having);
  return codeBlocks(markdown).find(isIt).code;
}

export const documentedFile = (name) => ({ [name]: blockNamed(name, page) });

const handler = blockNamed('thumbnailer.ts', read('README.md'));
const main = blockNamed('main.ts', read('README.md'), 'Thumbnailer');
const mainBody = main.replace(/^import .*$/m, '');

export const PRINTED = promisedOutput(main);

export const ENTRY_POINTS = Object.keys(JSON.parse(read('package.json')).exports)
  .filter((path) => !path.endsWith('.json'))
  .map((path) => `loopd${path.slice(1)}`);

/** The README's example, in each kind of project. */
export const README = {
  module: { 'package.json': '{ "type": "module" }', 'thumbnailer.ts': handler, 'main.ts': main },
  commonjs: {
    'package.json': '{}',
    'thumbnailer.ts': handler.replace(/static .*;/, documented('static module = __filename;')),
    // CommonJS has no `await` at the top level.
    'main.ts': `import { Thumbnailer } from './thumbnailer';\n(async () => {${mainBody}})();`,
  },
};

const account = `import { DurableHandler } from 'loopd/durable';

  async function sendMail(_to: string, _balance: number, _signal: AbortSignal): Promise<void> {}

  export class Account extends DurableHandler {
    static readonly module = import.meta.url;
    static readonly retry = { attempts: 5, backoff: 1000 };
    state = { balance: 0 };

    charge(amount: number): number {
      this.state.balance -= amount;
      this.removeEvents('remind');
      this.postDelayedEvent(3 * 86_400_000, 'remind');
      return this.state.balance;
    }

    async remind(): Promise<void> {
      await sendMail(this.key, this.state.balance, this.event.signal);
    }
  }`;
const chargeImports = `import { DurableLooper } from 'loopd/durable';
  import { Account } from './account.js';`;
const chargeBody = `
  const looper = await DurableLooper.open({ stateDir: './state', handlers: { Account } });
  const ann = looper.get(Account, 'ann');
  await ann.postEvent('charge', 5);
  console.log(await ann.call('charge', 2));
  await looper.close();`;

/** A durable handler, in each kind of project. Each run of `charge.ts` takes 7 from the balance. */
export const DURABLE = {
  module: { 'account.ts': account, 'charge.ts': chargeImports + chargeBody },
  commonjs: {
    'account.ts': account.replace('import.meta.url', '__filename'),
    'charge.ts': `${chargeImports.replace('.js', '')}\n(async () => {${chargeBody}})();`,
  },
};

/** The same program as the entry of a bundle. It prints the message of an error. */
export const DURABLE_APP = `import { isMainThread } from 'node:worker_threads';
  ${chargeImports}
  export { Account };
  async function main() {${chargeBody}}
  if (isMainThread) main().catch((error) => console.log(error.message));`;

/** The same files as JavaScript. `format` is 'esm' or 'cjs'. */
export function asJavaScript(files, format) {
  return Object.fromEntries(
    Object.entries(files).map(([name, code]) =>
      name.endsWith('.ts')
        ? [name.replace(/ts$/, 'js'), transformSync(code, { loader: 'ts', format }).code]
        : [name, code],
    ),
  );
}

/** The tests of the types, whose expectations need nothing of vitest but this one package. */
export function typeTests(extension, except) {
  const names = readdirSync(join(root, 'test/package/types')).filter(
    (name) => /\.ts$/.test(name) && !except.includes(name),
  );
  return Object.fromEntries(
    names.map((name) => [
      `types/${name.replace(/ts$/, extension)}`,
      read(`test/package/types/${name}`).replace("from 'vitest'", "from 'expect-type'"),
    ]),
  );
}

export function importsOf(entryPoints) {
  return entryPoints.map((name, i) => `export * as entry${i} from '${name}';`).join('\n');
}

/** Spawns the handler on a thread that has none of this one's flags and variables. */
export const ISOLATED = `import { WorkerLooper } from 'loopd';
  import { Thumbnailer } from './thumbnailer.js';
  const looper = new WorkerLooper({ env: {}, execArgv: [] });
  looper.spawn(Thumbnailer)
    .then((thumbnailer) => thumbnailer.call('resize', 'c.png', 64))
    .then(console.log)
    .then(() => looper.close());`;

/** A test file's body, for a runner that provides `test` and `expect`. */
export const SPEC = `import { ClosedError, WorkerLooper } from 'loopd';
  import { DurableLooper } from 'loopd/durable';
  import { VirtualClock } from 'loopd/testing';
  import { Account } from './account';
  import { Thumbnailer } from './thumbnailer';

  test('on a thread of its own', async () => {
    const thumbnailer = await Thumbnailer.spawn();
    expect(await thumbnailer.call('resize', 'c.png', 64)).toBe(${JSON.stringify(PRINTED.trim())});
    await thumbnailer.close();
    await expect(thumbnailer.call('resize', 'c.png', 64)).rejects.toThrow(ClosedError);
  }, 60_000);

  test('with its own env and execArgv', async () => {
    const looper = new WorkerLooper({ env: {}, execArgv: [] });
    const thumbnailer = await looper.spawn(Thumbnailer);
    expect(await thumbnailer.call('resize', 'd.png', 1)).toBe('d.png at 1px');
    await looper.close();
  }, 60_000);

  test('durable, on a worker thread', async () => {${chargeBody.replace(/console.log(.*);/, 'expect$1.toBe(-7);')}
  }, 60_000);

  test('durable, on a virtual clock', async () => {
    const clock = new VirtualClock();
    const looper = await DurableLooper.open({ stateDir: './other', handlers: { Account }, threads: 0 });
    const ann = looper.get(Account, 'ann');
    expect(await ann.call('charge', 7)).toBe(-7);
    expect(await ann.hasEvents('remind')).toBe(true);
    await clock.advance(3 * 86_400_000);
    expect(await ann.hasEvents('remind')).toBe(false);
    await looper.close();
    clock.close();
  }, 60_000);`;

/** Prints `true` if `import` and `require` give the same classes. */
export const ONE_COPY = {
  'required.cjs': `module.exports = require('loopd').EventHandler;`,
  'both.mjs': `import { EventHandler } from 'loopd';
    import required from './required.cjs';
    console.log(required === EventHandler);`,
};
