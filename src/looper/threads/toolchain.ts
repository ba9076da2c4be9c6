import { workerData } from 'node:worker_threads';

/**
 * What runs the program's TypeScript. A worker is told, because it may have an `env` and an
 * `execArgv` of its own, which show nothing of it. The names of the fields are part of the protocol.
 */
export interface Toolchain {
  readonly name: 'tsx' | 'ts-node' | 'vitest' | 'jest' | 'bun' | 'deno';
  /** One of the tool's files. Nothing else leads to a tool that is installed globally. */
  readonly file?: string | undefined;
  readonly tsconfig?: string | undefined;
  /** What ts-node may have been given on its command line. */
  readonly options?: object | undefined;
}

interface TsNodeService {
  readonly configFilePath: string | undefined;
  readonly options: Readonly<Record<string, unknown>>;
}

/** The ts-node that compiles what this thread requires, if there is one. */
export function registeredTsNode(): TsNodeService | undefined {
  return Reflect.get(process, Symbol.for('ts-node.register.instance'));
}

/** Bun and Deno have their own ways to print and to write files. */
export const isNode = !process.versions.bun && !process.versions.deno;

export function currentToolchain(): Toolchain | undefined {
  return workerData?.loopd?.toolchain ?? detect();
}

function detect(): Toolchain | undefined {
  // First, because Deno wants a permission before the environment is read.
  if (process.versions.deno) return { name: 'deno' };
  if (process.versions.bun) return { name: 'bun' };

  const { env } = process;
  const flags = [...process.execArgv, ...(env.NODE_OPTIONS?.split(' ') ?? [])];
  const fileIn = (flag = '') => (/^(file:|\/)/.test(flag) ? flag : undefined);

  const tsxFlag = flags.find((flag) => /\btsx\b/.test(flag));
  if (tsxFlag) return { name: 'tsx', file: fileIn(tsxFlag), tsconfig: env.TSX_TSCONFIG_PATH };

  const tsNodeFlag = flags.find((flag) => /\bts-node\b/.test(flag));
  const service = registeredTsNode();
  if (tsNodeFlag || service) {
    const { compilerOptions, require, swc } = service?.options ?? {};
    return {
      name: 'ts-node',
      file: fileIn(tsNodeFlag),
      tsconfig: service?.configFilePath ?? env.TS_NODE_PROJECT,
      options: { compilerOptions, require, swc },
    };
  }
  if (env.VITEST) return { name: 'vitest' };
  return env.JEST_WORKER_ID ? { name: 'jest' } : undefined;
}
