// Builds the web page into dist/page, with the packages that it uses inside it.
import { copyFileSync, readFileSync } from 'node:fs';
import { build } from 'esbuild';

const SOURCE = 'src/ui/page';
const BUNDLED = ['preact', 'anser'];

export async function buildPage() {
  // Their licences ask to go wherever their code does.
  const licences = BUNDLED.map(
    (name) => `${name}\n\n${readFileSync(`node_modules/${name}/LICENSE`)}`,
  );
  await build({
    entryPoints: [`${SOURCE}/main.tsx`, `${SOURCE}/page.css`],
    entryNames: 'page',
    outdir: 'dist/page',
    bundle: true,
    minify: true,
    format: 'esm',
    target: ['chrome111', 'firefox115', 'safari16.4'],
    footer: { js: `/*\n${licences.join('\n')}*/` },
    logLevel: 'warning',
  });
  for (const name of ['index.html', 'icon.svg'])
    copyFileSync(`${SOURCE}/${name}`, `dist/page/${name}`);
}
