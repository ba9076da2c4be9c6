// The rules for how the source is laid out. docs/internals/architecture.md gives the reasons.
import { posix } from 'node:path';

/**
 * For each folder, what is in it from the top down. An import may only point to a lower line. Names
 * on one line do not import each other, and `*` stands for the loose files that are not named.
 */
const LAYERS = {
  src: [
    ['cli'],
    ['ui'],
    ['daemon'],
    ['durable'],
    ['control'],
    ['engine'],
    ['*', 'fd', 'net', 'posix', 'fs', 'testing'],
    ['events'],
    ['looper', 'linux'],
    ['base'],
  ],
  'src/daemon': [
    ['*'],
    ['client', 'import'],
    ['status', 'config'],
    ['alerts'],
    ['jobs'],
    ['triggers', 'policies', 'actions'],
    ['runs'],
    ['output'],
    ['state', 'log'],
    ['os', 'settings'],
  ],
  'src/durable': [['*'], ['looper'], ['mail', 'running'], ['handler'], ['values']],
  'src/control': [['*'], ['socket', 'reports'], ['protocol']],
  'src/engine': [['*'], ['redis'], ['local'], ['runs'], ['store'], ['time']],
  'src/ui': [['server', 'page'], ['api.ts']],
  'src/ui/page': [['main.ts'], ['app.ts'], ['views'], ['parts'], ['data']],
  'src/looper': [
    ['worker-entry.ts'],
    ['event-handler.ts'],
    ['threads'],
    ['transport'],
    ['looper.ts'],
    ['queue'],
    ['handler-ref.ts'],
    ['target.ts'],
    ['time'],
    ['runtime'],
    ['wire'],
  ],
};

const MAX_LOOSE_FILES = { 'src/daemon': 5, 'src/looper': 6 };

const OTHER_CLOCK =
  /\b(Date\.now|performance\.now|setTimeout|setInterval|AbortSignal\.timeout)\b|new Date\(\)/;
/** These run in a client's process, where a virtual clock would leave them waiting. */
const CLIENT_FILES = [
  'src/daemon/client/client.ts',
  'src/daemon/log/read-log.ts',
  'src/durable/looper/real-time.ts',
];

/** Takes the text of each source file by its path, and returns what breaks a rule. */
export function findBreaches(sources) {
  const imports = new Map(
    Object.entries(sources).map(([file, text]) => [file, importsOf(file, text)]),
  );
  return [
    ...[...imports].flatMap(([file, targets]) => targets.flatMap((to) => checkDirection(file, to))),
    ...findCycles(imports),
    ...checkLooseFiles([...imports.keys()]),
    ...Object.entries(sources).flatMap(checkClock),
  ];
}

/** Those of types, and those that are loaded on demand, count like any other. */
function importsOf(file, text) {
  return Array.from(text.matchAll(/(?:\bfrom |\bimport ?\(?)'(\.[^']*)\.js'/g), ([, path]) =>
    posix.join(posix.dirname(file), `${path}.ts`),
  );
}

function checkDirection(file, target) {
  return Object.entries(LAYERS).flatMap(([folder, layers]) => {
    const [from, to] = [file, target].map((path) => partOf(path, folder, layers));
    if (!from || !to || from === to) return [];
    const [fromLayer, toLayer] = [from, to].map((part) =>
      layers.findIndex((l) => l.includes(part)),
    );
    if (fromLayer < 0 || toLayer < 0)
      return `${folder}/${fromLayer < 0 ? from : to} has no layer in scripts/structure.js`;
    return fromLayer < toLayer ? [] : `${file} imports ${target}, which is not in a lower layer`;
  });
}

function partOf(path, folder, layers) {
  if (!path.startsWith(`${folder}/`)) return undefined;
  const [first, ...rest] = path.slice(folder.length + 1).split('/');
  return rest.length > 0 || layers.flat().includes(first) ? first : '*';
}

function findCycles(imports) {
  const cycles = [];
  const done = new Set();
  const visit = (file, trail) => {
    if (trail.includes(file))
      cycles.push(
        `A cycle of imports: ${[...trail.slice(trail.indexOf(file)), file].join(' -> ')}`,
      );
    else if (!done.has(file)) {
      for (const target of new Set(imports.get(file))) visit(target, [...trail, file]);
      done.add(file);
    }
  };
  for (const file of imports.keys()) visit(file, []);
  return cycles;
}

function checkLooseFiles(files) {
  return Object.entries(MAX_LOOSE_FILES).flatMap(([folder, most]) => {
    const { length } = files.filter((file) => posix.dirname(file) === folder);
    return length > most ? `${folder} has ${length} loose files, and may have ${most}` : [];
  });
}

function checkClock([file, text]) {
  if (!/^src\/(daemon|durable|control|engine)\//.test(file) || CLIENT_FILES.includes(file))
    return [];
  const [used] = OTHER_CLOCK.exec(text) ?? [];
  return used ? `${file} uses ${used}. Use base/clock.ts or engine/time/timers.ts` : [];
}
