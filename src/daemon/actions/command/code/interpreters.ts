// Programs other than shells that take code as an argument, or on their input.

import { type OptionSyntax, Options } from './read-options.js';
import { programName, STANDARD_INPUT } from './shell-arguments.js';

export interface InterpreterCall {
  readonly code: readonly string[];
  readonly readsInput: boolean;
  /** The file that it takes its code from. */
  readonly script?: string | undefined;
  /** An operand that would be an option with code in it, if it started with a dash. */
  readonly openOperand?: string | undefined;
}

export interface Interpreter {
  readonly names: RegExp;
  /** The keys of a job that gives the program a value as text. `$0` is it, and `{}` the value. */
  readonly safeForm: string | undefined;
  /** Whether an operand is code with no option to say so. */
  readonly runsOperands?: boolean;
  read(args: readonly string[]): InterpreterCall;
}

/** Takes its code from options, or else from the file that the first operand names. */
function language(
  syntax: OptionSyntax,
  codeOptions: string,
  fileOptions = '',
): Interpreter['read'] {
  return (args) => {
    const options = new Options(args, syntax);
    const code = options.values(...codeOptions.split(' '));
    const [script = '-'] = [...options.values(...fileOptions.split(' ')), ...options.operands];
    const openOperand = options.isOpen && code.length > 0 ? options.operands[0] : undefined;
    const readsInput = code.length === 0 && STANDARD_INPUT.test(script);
    // Python's -m names a module, and with -S or Ruby's -C the script is looked for elsewhere.
    const isFile = code.length === 0 && !readsInput && !options.has('m', 'S', 'C');
    return { code, readsInput, openOperand, script: isFile ? script : undefined };
  };
}

/** Takes its code from `-e`, from the file of `-f`, or else from the first operand. */
function filter(syntax: OptionSyntax): Interpreter['read'] {
  return (args) => {
    const options = new Options(args, syntax);
    const code = options.values('e', 'expression', 'source');
    const files = options.values('f', 'file');
    return {
      code: code.length + files.length > 0 ? code : options.operands.slice(0, 1),
      readsInput: files.some((file) => STANDARD_INPUT.test(file)),
      script: files.find((file) => !STANDARD_INPUT.test(file)),
    };
  };
}

/** Takes statements from options, or else from its input. Its operands name the database. */
function database(syntax: OptionSyntax, ...codeOptions: string[]): Interpreter['read'] {
  return (args) => {
    const options = new Options(args, { ...syntax, permutes: true });
    const code = options.values(...codeOptions);
    const files = options.values('f', 'file');
    const readsInput = code.length + files.length === 0 || files.includes('-');
    return { code, readsInput };
  };
}

const readNodeOptions = language(
  {
    valued: 'erC',
    long: [
      'eval print require import loader experimental-loader conditions input-type env-file title',
      'env-file-if-exists disable-warning unhandled-rejections dns-result-order redirect-warnings',
      'report-dir diagnostic-dir watch-path test-reporter test-name-pattern',
    ].join(' '),
  },
  'e eval print',
);

/** Node's `-p` stands alone before `-e`, and has the code as its value otherwise. */
function readNode(args: readonly string[]): InterpreterCall {
  const isBeforeEval = (i: number) => /^(-e$|--eval)/.test(args[i + 1] ?? '');
  return readNodeOptions(
    args.flatMap((each, i) => (/^(-p|--print)$/.test(each) ? (isBeforeEval(i) ? [] : '-e') : each)),
  );
}

/** Its options are words with one dash or two. Each operand after the database is a statement. */
function readSqlite(args: readonly string[]): InterpreterCall {
  const words = args.map((each) => each.replace(/^-(?=\w)/, '--'));
  const long = 'cmd init separator newline nullvalue vfs maxsize mmap nonce';
  const options = new Options(words, { long, permutes: true });
  const statements = options.operands.slice(1);
  return { code: [...options.values('cmd'), ...statements], readsInput: statements.length === 0 };
}

/** All that follows `-Command` is joined into one script. */
function readPowerShell(args: readonly string[]): InterpreterCall {
  const at = args.findIndex((each) => /^--?(c|com[a-z]*|f|file)$|\.ps1$/i.test(each));
  const code = /^--?c/i.test(args[at] ?? '') ? args.slice(at + 1) : [];
  const script = code.length > 0 ? undefined : args.find((each) => /\.ps1$/i.test(each));
  return { code, readsInput: at < 0 || args[at + 1] === '-', script };
}

const INTERPRETERS: readonly Interpreter[] = [
  {
    names: /^(python|pypy)$/,
    safeForm: 'run: [$0, -c, "import sys; print(sys.argv[1])", "{}"]',
    read: language({ valued: 'cmWX', last: 'cm', long: 'check-hash-based-pycs' }, 'c', 'm'),
  },
  {
    names: /^(node|nodejs|bun|tsx)$/,
    safeForm: 'run: [$0, -e, "console.log(process.argv[1])", --, "{}"]',
    read: readNode,
  },
  {
    names: /^perl$/,
    safeForm: `run: [$0, -le, 'print $ARGV[0]', --, "{}"]`,
    read: language({ valued: 'eEI', attached: 'CDFimMVx' }, 'e E'),
  },
  {
    names: /^j?ruby$/,
    safeForm: 'run: [$0, -e, "puts ARGV[0]", --, "{}"]',
    read: language({ valued: 'eCEIr', attached: 'Fix', long: 'encoding' }, 'e'),
  },
  {
    names: /^php$/,
    safeForm: `run: [$0, -r, 'echo $argv[1];', --, "{}"]`,
    read: language(
      {
        valued: 'rBREFfcdStz',
        long: 'run process-begin process-code process-end process-file file define php-ini',
      },
      'r B R E run process-begin process-code process-end',
      'f F file process-file',
    ),
  },
  {
    names: /^lua(jit)?$/,
    safeForm: `run: [env, "value={}", $0, -e, 'print(os.getenv("value"))']`,
    read: language({ valued: 'el' }, 'e'),
  },
  {
    names: /^([gmn]|original-)?awk$/,
    safeForm: `run: [env, "value={}", $0, 'BEGIN { print ENVIRON["value"] }']`,
    runsOperands: true,
    read: filter({ valued: 'eFfvWil', long: 'source file assign field-separator include load' }),
  },
  {
    names: /^g?sed$/,
    // sed has no variables.
    safeForm: `run: [env, "value={}", perl, -pe, 's/old/$ENV{value}/', template.txt]`,
    runsOperands: true,
    read: filter({
      valued: 'efl',
      attached: 'i',
      long: 'expression file line-length',
      permutes: true,
    }),
  },
  {
    names: /^sqlite$/,
    safeForm: `run: [$0, app.db, "select cast(readfile('/dev/stdin') as text)"], stdin: "{}"`,
    runsOperands: true,
    read: readSqlite,
  },
  {
    names: /^psql$/,
    safeForm: `run: [$0, -v, "value={}"], stdin: "select :'value'"`,
    read: database({ valued: 'cdfFhLopPRTUv', long: 'command file set variable' }, 'c', 'command'),
  },
  {
    names: /^(mysql|mariadb)$/,
    safeForm: undefined,
    read: database(
      { valued: 'eDhPSu', attached: 'p', long: 'execute init-command' },
      'e',
      'execute',
    ),
  },
  {
    names: /^(Rscript|julia|osascript|guile|groovy)$/,
    safeForm: undefined,
    read: language({ valued: 'ecE', long: 'eval print' }, 'e c E eval print'),
  },
  {
    names: /^(expect|tclsh)$/,
    safeForm: undefined,
    read: language({ valued: 'cfb' }, 'c', 'f b'),
  },
  {
    names: /^deno$/,
    safeForm: undefined,
    read: ([action, ...args]) => ({
      code: action === 'eval' ? new Options(args, {}).operands.slice(0, 1) : [],
      readsInput: args.at(-1) === '-',
      script:
        action === 'run' ? args.find((each) => /^[^-:][^:]*\.[cm]?[jt]sx?$/.test(each)) : undefined,
    }),
  },
  { names: /^(pwsh|powershell)$/, safeForm: undefined, read: readPowerShell },
];

export function findInterpreter(program: string): Interpreter | undefined {
  const name = programName(program);
  return INTERPRETERS.find(({ names }) => names.test(name));
}
