import { catchUpKey } from '../shared-keys.js';
import { defineTrigger } from '../trigger-kind.js';
import { JobFiles } from './files/job-files.js';
import { onlyFile, resolveWatch, watchSchema } from './watch-config.js';
import { watchInWords } from './watch-words.js';

export const watch = defineTrigger({
  key: 'watch',
  schema: (values) => ({
    watch: values.oneOrList(watchSchema(values)).default([]).describe('Run when files change.'),
    catchUp: catchUpKey(values),
  }),
  spelling: {
    textual: ['watch', 'path', 'include', 'exclude', 'waitFor'],
    untrimmed: ['watch', 'path', 'include', 'exclude'],
  },
  resolve: ({ watch, catchUp }, source) =>
    watch.flatMap((each, i) => resolveWatch(each, i, catchUp !== false, source)),
  describe: ({ path }) => path,
  inWords: watchInWords,
  fleetWide: 'if shared',
  createPart: (job) => new JobFiles(job),
  prepare: async (config, context) =>
    (await import('./watch-trigger.js')).WatchTrigger.prepare(config, context),
  onlyPath: onlyFile,
  paths: ({ path }) => [path],
});
