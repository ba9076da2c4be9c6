// The cause of a failure, from what real programs print.
import { expect, test } from 'vitest';
import { findCause } from '../../../../build/base/text/failure-cause.js';
import { available } from '../../../support/platform.js';
import { running } from '../../../support/site.js';

const node = (code) => [process.execPath, '-e', code];
const python = (code) => ['python3', '-c', code];

async function expectCauses(cases, files) {
  const jobs = cases.map(([run], i) => [
    i,
    { run, shell: Array.isArray(run) ? undefined : 'bash' },
  ]);
  const site = await running(Object.fromEntries(jobs), { files });
  const runs = await Promise.all(cases.map((_, i) => site.runOnce(`${i}`)));
  expect(runs.map(({ cause }) => cause)).toEqual(
    cases.map(([, cause]) => (cause instanceof RegExp ? expect.stringMatching(cause) : cause)),
  );
}

test('of a shell', () =>
  expectCauses([
    ['echo working; echo "the table is gone" >&2; exit 1', 'the table is gone'],
    ['echo one; echo two; exit 1', 'two'],
    ['exit 1', undefined],
    ["trap 'echo cleaning up' EXIT; cat nosuch", 'cat: nosuch: No such file or directory'],
    ['echo "warning: old flag" >&2; echo "3 rows are bad"; exit 1', '3 rows are bad'],
    ['echo "Cloning..." >&2; echo "ERROR: no branch"; echo bye; exit 1', 'ERROR: no branch'],
    ['set -x; cat nosuch; exit 1', 'cat: nosuch: No such file or directory'],
    ['ls --nosuch', /^ls: unrecognized option/],
    ['if then', /syntax error/],
    ["printf '\\e[1;38:5:196mno\\e[0m \\e]8;;x\\aluck\\e]8;;\\a\\e[K\\n\\e[0m'; exit 1", 'no luck'],
    ["printf '10%%\\r20%%\\rthe disk is gone\\r\\n'; exit 1", 'the disk is gone'],
    ["printf '\\r10%%\\r20%%Error: full\\n'; exit 1", 'Error: full'],
    ["printf '10%%\\rError: full\\r20%%\\r'; exit 1", 'Error: full'],
    ["echo out of rows; for i in $(seq 900); do printf '\\r%s%%' $i; done; exit 1", 'out of rows'],
    ["echo 'error: soon mended'; seq 20; echo gave up; exit 1", 'gave up'],
  ]));

test('of Node', () =>
  expectCauses([
    [node('throw new Error("no such table")'), 'Error: no such table'],
    [node('Promise.reject(new TypeError("one\\ntwo"))'), 'TypeError: one'],
    [node('throw "plain words"'), 'plain words'],
    [node('throw Object.assign(new Error("x"), { name: "Refusal", code: 7 })'), 'Refusal: x'],
    [node('require("nosuch")'), "Error: Cannot find module 'nosuch'"],
    [node('fs.promises.readFile("nosuch")'), /^Error: ENOENT: .*'nosuch'$/],
    [node('fs.createReadStream("nosuch")'), /^Error: ENOENT: .*'nosuch'$/],
    [node('let let'), /^SyntaxError: /],
    [node('assert.deepStrictEqual({ a: 1 }, { a: 2 })'), /^AssertionError .*Expected values/],
    [node('throw new Error("a", { cause: new Error("b") })'), 'Error: a, caused by Error: b'],
    [
      node('throw Object.assign(new Error("big"), { body: Array(99).fill("x".repeat(99)) })'),
      'Error: big',
    ],
    [node('console.error(new Error("old")); throw new RangeError("new")'), 'RangeError: new'],
    [node('console.error(new Error("caught")); process.exit(2)'), 'Error: caught'],
    [
      `FORCE_COLOR=1 node -e 'null.x' || { echo "step failed" >&2; exit 1; }`,
      /^TypeError: Cannot read/,
    ],
  ]));

test.runIf(available('Python', 'python3', '--version'))('of Python', () =>
  expectCauses([
    [python('print("row\\n" * 1500); 1 / 0'), 'ZeroDivisionError: division by zero'],
    [python('raise ValueError("one\\n(see the manual)")'), 'ValueError: one'],
    [python('try: {}["a"]\nexcept KeyError: raise OSError("second")'), 'OSError: second'],
    [python('import sys; sys.exit("nothing to load")'), 'nothing to load'],
    [python('def'), /^SyntaxError: /],
  ]),
);

test('an error wins over an earlier trace, unless it only says that something failed', () => {
  const handled = `node -e 'console.error(new Error("cache miss"))'`;
  const after = (line) => [`${handled}; echo '${line}' >&2; exit 1`, 'Error: cache miss'];
  return expectCauses([
    [
      node(`console.error(new Error('cache miss, going on'));
        console.error('fatal: cannot write output'); process.exit(1)`),
      'fatal: cannot write output',
    ],
    [`${handled}; echo 'fatal: bad object' >&2; exit 1`, 'fatal: bad object'],
    [`${handled}; cp nosuch x; echo 'step failed' >&2; exit 1`, /^cp: cannot stat/],
    after('ERROR: the import failed'),
    after('error Command failed with exit code 1.'),
    after('error: script "load" exited with code 1'),
    after('FAILED (errors=1)'),
    after('Finished with 1 error.'),
    [
      node('console.error(Object.assign(new Error("x"), { why: "not found" })); process.exit(1)'),
      'Error: x',
    ],
  ]);
});

test.runIf(available('Python', 'python3', '--version'))('of Python, among other output', () =>
  expectCauses([
    ["python3 -c 'import nosuch' || true; cp nosuch x", /^cp: cannot stat/],
    [python('raise ValueError("one\\n(more on this error: see the manual)")'), 'ValueError: one'],
  ]),
);

test.runIf(available('Python 3.11', 'python3', '-c', 'ExceptionGroup'))('of a group', () => {
  const caught =
    'try: raise ValueError("bad row\\ncannot go on")\nexcept Exception as e: row = e\n';
  return expectCauses([
    [python('raise ExceptionGroup("rows", [ValueError("bad row")])'), 'ValueError: bad row'],
    [
      python(`${caught}raise ExceptionGroup("a", [OSError(), ExceptionGroup("b", [row])])`),
      'ValueError: bad row',
    ],
  ]);
});

test('of npm', () => {
  const scripts = { crash: 'node -e null.x' };
  const npm = (args) => `npm --offline --no-update-notifier --cache cache ${args}`;
  const files = {
    'package.json': JSON.stringify({ name: 'a', scripts, workspaces: ['b'] }),
    'b/package.json': JSON.stringify({ name: 'b', scripts }),
  };
  const cases = [
    [npm('run nosuch'), /^npm \S+ Missing script: "nosuch"$/],
    [npm('ci'), /can only install with an existing/],
    [npm('install ./nosuch.tgz'), /no such file or directory, open .*nosuch.tgz/],
    [npm('run crash'), /^TypeError: Cannot read/],
    [npm('run crash -w b'), /^TypeError: Cannot read/],
  ];
  return expectCauses(cases, files);
});

test.runIf(available('GNU tar', 'tar', '--show-defaults'))('of tar', () =>
  expectCauses(
    [
      ['tar cf a.tar nosuch "$PWD/text"', /^tar: nosuch: Cannot stat/],
      ['tar xf nosuch.tar', /^tar: nosuch.tar: Cannot open/],
      ['tar xzf nosuch.tgz', /nosuch.tgz: Cannot open/],
      ['cat nosuch; tar xzf text', 'gzip: stdin: not in gzip format'],
      ['tar xf text', 'tar: This does not look like a tar archive'],
    ],
    { text: 'words\n'.repeat(999) },
  ),
);

test.runIf(available('make', 'make', '--version'))('of make', () =>
  expectCauses(
    [
      ['make nested', 'cat: nosuch: No such file or directory'],
      ['make -k both', 'cat: nosuch: No such file or directory'],
      ['make crash', /^TypeError: Cannot read/],
      ['make quiet', /quiet\] Error 3$/],
      ['cat nosuch; make gone', /No rule to make target 'gone'/],
    ],
    {
      Makefile: `cat:;cat nosuch\nnested:;$(MAKE) cat\nquiet:;@exit 3\nboth: cat quiet\ncrash:;node -e null.x\n`,
    },
  ),
);

test.runIf(available('rsync', 'rsync', '--version'))('of rsync', () =>
  expectCauses(
    [
      ['rsync -v nosuch x', /link_stat .* No such file/],
      ['rsync --nosuch', 'rsync: --nosuch: unknown option'],
      ['rsync -e ./nosuch loopd.yaml there:x', /Failed to exec/],
      ['rsync -e "sh hang-up" loopd.yaml there:x', /^rsync: connection unexpectedly closed/],
    ],
    // It takes rsync's greeting first, so that it is always a read that meets the end.
    { 'hang-up': 'head -c 4 >/dev/null\n' },
  ),
);

test.each([
  'rsync: connection unexpectedly closed (0 bytes received so far) [sender]',
  'rsync: [sender] safe_write failed to write 4 bytes to socket: Broken pipe (32)',
  'rsync: [sender] write error: Broken pipe (32)',
  'rsync: [receiver] read error: Connection reset by peer (104)',
])('"%s" is the cause only if the other end said nothing', (line) => {
  const closing = `${line}\nrsync error: error in IPC code (code 14) at io.c(387)\n`;
  const refusal = 'ssh: connect to host there port 22: Connection refused';
  expect(findCause(`${refusal}\n${closing}`)).toBe(refusal);
  expect(findCause(closing)).toBe(line);
});

test.runIf(available('git', 'git', '--version'))('of git', () => {
  const inNew = (name, args) => `git init -q ${name} && git -C ${name} ${args}`;
  return expectCauses([
    [inNew('a', 'pull nosuch'), "fatal: 'nosuch' does not appear to be a git repository"],
    [inNew('b', 'push ../b nosuch'), 'error: src refspec nosuch does not match any'],
    [inNew('c', 'status --nosuch'), /^error: unknown option/],
  ]);
});

test.runIf(available('pip', 'python3', '-m', 'pip', '--version'))('of pip', () => {
  const pip = 'python3 -m pip download --no-index --no-cache-dir --disable-pip-version-check';
  const files = {
    'p/pyproject.toml': '[build-system]\nrequires=[]\nbuild-backend="b"\nbackend-path=["."]\n',
    'p/b.py': 'raise ValueError("bad build")\n',
  };
  const cases = [
    [`${pip} nosuch`, 'ERROR: No matching distribution found for nosuch'],
    [`${pip} ./p`, 'ValueError: bad build'],
  ];
  return expectCauses(cases, files);
});

test.runIf(available('a JDK', 'javac', '--version'))('of Java', () => {
  const main = (body) => `class Main {
    static void deep(int n) { if (n == 0) throw new IllegalStateException("no table"); deep(n - 1); }
    public static void main(String[] args) { ${body} }
  }`;
  const files = {
    'Deep.java': main('deep(900);'),
    'Caused.java': main('try { deep(3); } catch (Exception e) { throw new Error("load", e); }'),
  };
  const cases = [
    [['java', 'Deep.java'], 'java.lang.IllegalStateException: no table'],
    [
      ['java', 'Caused.java'],
      'java.lang.Error: load, caused by java.lang.IllegalStateException: no table',
    ],
  ];
  return expectCauses(cases, files);
});

test('the alert, history and post give it in plain text, and no secret', async () => {
  const script = 'throw new Error(`\\x1b[31mbad ${process.env.KEY}\\x1b[0m`)';
  const site = await running(
    {
      load: {
        run: ['node', 'load.js'],
        env: { KEY: 'swordfish' },
        secrets: 'KEY',
        onFailure: 'tell',
      },
      tell: { run: 'echo "$LOOPD_SUMMARY" > out' },
    },
    { files: { 'load.js': script } },
  );
  const said = 'exit code 1: Error: bad ***';
  const { stdout, stderr } = await site.loopd('post', 'load', '--wait');
  expect(stderr).toBe(`failed: ${said}\n`);
  await expect.poll(() => site.lines()).toEqual([expect.stringContaining(`: ${said}`)]);
  expect((await site.loopd('history', 'load')).stdout).toContain(said);
  for (const command of ['history', 'logs'])
    expect((await site.loopd(command, '--run', stdout.trim())).stdout).toContain(
      '| Error: bad ***',
    );
});

test('a run that was stored with no cause gets one from the end of its output', () => {
  expect(findCause('[cut: 9 earlier bytes]\nError: x\n    at y\n\nNode.js v20.1.0\n')).toBe(
    'Error: x',
  );
  expect(findCause('[cut: 9 earlier bytes]\n\n')).toBeUndefined();
});
