// Every worker thread pays for what an entry point loads, and so does every start of a program.
import { expect, test } from 'vitest';
import { runScript } from '../support/processes.js';

/** The debugger knows of every script, whether it was imported or required. */
async function loadedBy(entryPoint) {
  const { stdout, stderr } = await runScript(`import { Session } from 'node:inspector';
    await import('${entryPoint}');
    const session = new Session();
    session.connect();
    const urls = [];
    session.on('Debugger.scriptParsed', ({ params }) => urls.push(params.url));
    session.post('Debugger.enable');
    session.disconnect();
    console.log(urls.join('\\n'));`);
  expect(stderr).toBe('');
  const urls = stdout.split('\n');
  const packages = urls.flatMap(
    (url) => /.*\/node_modules\/((@[^/]+\/)?[^/]+)/.exec(url)?.[1] ?? [],
  );
  return {
    files: urls.filter((url) => /\/dist\/[^/]+$/.test(url) && !url.includes('/node_modules/')),
    packages: [...new Set(packages)].sort(),
    costlyBuiltIns: urls.filter((url) => /^node:(child_process|crypto|http|tls)$/.test(url)),
  };
}

test('loopd loads a few files of its own, and no package', async () => {
  const { files, ...others } = await loadedBy('loopd');
  expect(others).toEqual({ packages: [], costlyBuiltIns: [] });
  expect(files).toContainEqual(expect.stringMatching(/\/dist\/index\.js$/));
  // The build splits a file in two when another entry point comes to use only a part of it.
  expect(files.length).toBeLessThanOrEqual(14);
});

test('loopd/durable loads neither the store, nor the log, nor the parser of configs', async () => {
  const { packages, costlyBuiltIns } = await loadedBy('loopd/durable');
  expect(packages).toEqual(['croner', 'devalue']);
  expect(costlyBuiltIns).toEqual(['node:crypto']);
});
