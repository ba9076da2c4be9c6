// Builds what `require` gets from a loader that lacks Node's "module-sync" condition.
//
// A thread must have one copy of loopd, however it is loaded. So each entry point first requires
// the ES module, and only a loader that cannot do that, such as Jest's, gets the CommonJS copy.
import { writeFileSync } from 'node:fs';
import { build } from 'esbuild';

const COPY = 'commonjs-copy.cjs';

/** Packages that exist only as ES modules, and that the copy loads. */
const ES_ONLY = /^(chokidar|devalue|https-proxy-agent)$/;

const entryPoint = (name) => `try {
  module.exports = require('./${name}.js');
} catch (error) {
  if (error.code !== 'ERR_REQUIRE_ESM' && error.name !== 'SyntaxError') throw error;
  // Not a plain require, which a bundler would follow.
  module.exports = require('node:module').createRequire(__filename)('./${COPY}').${name}();
}
`;

/** A Module's own `require` is Node's, which can load them, even where the file's is Jest's. */
const loadEsOnlyThroughNode = {
  name: 'load-es-only-through-node',
  setup(plugin) {
    plugin.onResolve({ filter: ES_ONLY }, ({ path, namespace }) =>
      namespace === 'es-only' ? { external: true } : { path, namespace: 'es-only' },
    );
    plugin.onLoad({ filter: /./, namespace: 'es-only' }, ({ path }) => ({
      contents: `const { Module } = require('node:module');
        module.exports = new Module(__filename).require(require.resolve('${path}'));`,
    }));
  },
};

export async function buildCommonJs(entries, define) {
  // One file, so that the entry points share their state. Each is evaluated when it is asked for.
  const loaders = Object.entries(entries).map(
    ([name, path]) => `exports.${name} = () => require('./${path}');`,
  );
  await build({
    stdin: { contents: loaders.join('\n'), resolveDir: 'build' },
    outfile: `dist/${COPY}`,
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'cjs',
    define: { ...define, 'import.meta.url': 'importMetaUrl' },
    banner: {
      js: `'use strict';\nconst importMetaUrl = require('node:url').pathToFileURL(__filename).href;`,
    },
    plugins: [loadEsOnlyThroughNode],
    logLevel: 'warning',
  });
  for (const name of Object.keys(entries)) writeFileSync(`dist/${name}.cjs`, entryPoint(name));
}
