// Loads TypeScript on a worker thread, where the tool that runs the program has put no hooks.

import { existsSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { codeOf, LoadError, messageOf } from '../../base/errors.js';
import { isAboutTypeScript, needsCompiler } from './import-failures.js';
import { type Exports, findPackage, importUrl, registerHooks, requireOf } from './node-loader.js';
import { currentToolchain, registeredTsNode, type Toolchain } from './toolchain.js';

/** Returns nothing if its package is not installed. */
type Loader = (url: string, toolchain: Partial<Toolchain>) => Promise<Exports> | undefined;

interface TsxHalf {
  register(options?: object): void;
}

interface Vite {
  runnerImport(path: string): Promise<{ module: Exports }>;
}

const COMMONJS_NAMES = /\b(__dirname|__filename|module\.exports|require\s*\()/;

const setUps = new Map<string, unknown>();

export function isTypeScript(url: string): boolean {
  return url.startsWith('file:') && /\.[cm]?tsx?$/.test(new URL(url).pathname);
}

export async function importTypeScript(url: string): Promise<Exports> {
  const toolchain = currentToolchain();
  if (toolchain?.name === 'bun' || toolchain?.name === 'deno') return importUrl(url);
  for (const load of loadersFor(toolchain)) {
    const loading = load(url, toolchain ?? {});
    if (loading) return loading;
  }
  return importUrl(url).catch((cause) => {
    if (toolchain?.name === 'jest')
      throw withFix(cause, "Jest's transforms do not reach a worker, so install tsx");
    if (codeOf(cause) === 'ERR_UNKNOWN_FILE_EXTENSION' && !stripsTypes()) {
      const fixes = 'Compile it, install tsx beside it, or use Node 22.18 or later';
      throw new LoadError(`Node ${process.version} cannot load TypeScript. ${fixes}`, { cause });
    }
    if (!needsCompiler(cause)) throw cause;
    const fixes = 'compile the handler, or install tsx beside it';
    throw withFix(cause, `Node only strips the types from TypeScript. For more, ${fixes}`);
  });
}

/** Imports JavaScript, for which no compiler is set up, since that would slow every start. */
export function importJavaScript(url: string): Promise<Exports> {
  return importUrl(url).catch((cause) => {
    if (!isAboutTypeScript(cause)) throw cause;
    const fixes = 'Compile what it imports, or make it a .ts file and install tsx beside it';
    throw withFix(cause, `A handler in JavaScript gets no compiler for TypeScript. ${fixes}`);
  });
}

function loadersFor(toolchain: Toolchain | undefined): Loader[] {
  if (toolchain?.name === 'ts-node') return [withTsNode, withTsx];
  // tsx goes ahead of Node's own stripping, which takes only a part of the language.
  if (!toolchain && stripsTypes()) return [asDetectedModule, withTsx];
  return [withTsx, withVite, withTsNode];
}

function stripsTypes(): boolean {
  return Boolean(Reflect.get(process.features, 'typescript'));
}

function withFix(cause: unknown, fix: string): LoadError {
  return new LoadError(`${messageOf(cause).replace(/\.?\s*$/, '')}. ${fix}`, { cause });
}

/**
 * Where no "type" is declared, Node goes by a file's syntax, and tsx makes CommonJS of it, which
 * cannot await at its top level. So Node tries first. It finds out what it cannot load before it
 * runs any of it.
 */
const asDetectedModule: Loader = (url, toolchain) => {
  const api = declaredType(url) === undefined && findPackage('tsx/esm/api', url);
  if (!api || !existsSync(new URL(url))) return undefined;
  const source = readFileSync(new URL(url), 'utf8');
  if (COMMONJS_NAMES.test(source) && !source.includes('import.meta')) return undefined;
  return importUrl(url).then(
    // For what its methods import later.
    (exports) => registerTsx(api, toolchain.tsconfig).then(() => exports),
    async (error) => {
      if (!needsCompiler(error)) throw error;
      await registerTsx(api, toolchain.tsconfig);
      return requireAsImport(url); // `import` remembers the failure.
    },
  );
};

const withTsx: Loader = (url, { file, tsconfig }) => {
  const api = findTool('tsx/esm/api', file, url);
  if (!api) return undefined;
  // On Node 20, a .cts file that is imported gets a `require` which cannot load loopd.
  const load = new URL(url).pathname.endsWith('.cts') ? requireAsImport : importUrl;
  return registerTsx(api, tsconfig).then(() => load(url));
};

/** Both halves, since a module of either kind can import one of the other. */
function registerTsx(api: string, tsconfig: string | undefined): Promise<void> {
  return once('tsx', async () => {
    // As ES modules they share most of their files, so the second costs next to nothing.
    const load = (half: string) => importUrl<TsxHalf>(half.replace(/\.cjs$/, '.mjs'));
    const halves = [load(api), load(findPackage('tsx/cjs/api', api) as string)] as const;
    const [forImport, forRequire] = await Promise.all(halves);
    registerTsxForRequire(forRequire, tsconfig);
    forImport.register({ tsconfig });
  });
}

/** This half of tsx takes its tsconfig only from the environment. */
function registerTsxForRequire(half: TsxHalf, tsconfig: string | undefined): void {
  const isLent = tsconfig !== undefined && process.env.TSX_TSCONFIG_PATH === undefined;
  if (isLent) process.env.TSX_TSCONFIG_PATH = tsconfig;
  try {
    half.register();
  } finally {
    if (isLent) delete process.env.TSX_TSCONFIG_PATH;
  }
}

const withVite: Loader = (url, { name }) => {
  const vite =
    name === 'vitest' && findPackage('vite', findPackage('vitest/package.json', url) ?? url);
  if (!vite) return undefined;
  return importUrl<Vite>(vite)
    .then(({ runnerImport }) => runnerImport(fileURLToPath(url)))
    .then(({ module }) => module);
};

const withTsNode: Loader = (url, toolchain) => {
  const tsNode = findTool('ts-node', toolchain.file, url);
  if (!tsNode) return undefined;
  // Checking the types again would cost each worker seconds.
  const options = { ...toolchain.options, project: toolchain.tsconfig, transpileOnly: true };
  if (declaredType(url) === 'module') {
    once('ts-node/esm', () =>
      registerHooks(`import tsNode from ${JSON.stringify(tsNode)};
        export const { resolve, load } = tsNode.createEsmHooks(tsNode.create(${JSON.stringify(options)}));`),
    );
    return importUrl(url);
  }
  if (!registeredTsNode()) requireOf(url)(fileURLToPath(tsNode)).register(options);
  return Promise.resolve(requireAsImport(url));
};

/** Gives a CommonJS module the shape that `import` would. */
function requireAsImport(url: string): Exports {
  return { default: requireOf(url)(fileURLToPath(url)) };
}

function findTool(name: string, toolFile: string | undefined, url: string): string | undefined {
  return (toolFile && findPackage(name, toolFile)) || findPackage(name, url);
}

function once<T>(name: string, setUp: () => T): T {
  if (!setUps.has(name)) setUps.set(name, setUp());
  return setUps.get(name) as T;
}

/** The extension decides, or else the nearest package.json. */
function declaredType(url: string): string | undefined {
  const [, letter] = /\.([cm])ts$/.exec(new URL(url).pathname) ?? [];
  if (letter) return letter === 'm' ? 'module' : 'commonjs';
  for (
    let manifest = new URL('package.json', url);
    ;
    manifest = new URL('../package.json', manifest)
  ) {
    if (existsSync(manifest)) return JSON.parse(readFileSync(manifest, 'utf8')).type;
    if (new URL('../package.json', manifest).href === manifest.href) return undefined;
  }
}
