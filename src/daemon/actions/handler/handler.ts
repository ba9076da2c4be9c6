import { existsSync } from 'node:fs';
import { DEFAULT_GRACE_MS } from '../../os/process-group.js';
import { resolvePath } from '../../settings/find-config.js';
import { defineAction } from '../action-kind.js';
import { killTimeoutKey } from '../kill-timeout.js';
import { maxOutputKey } from '../output.js';
import { secretsKey } from '../secret-mask.js';
import { HandlerAction, type HandlerConfig } from './handler-action.js';

export const handler = defineAction({
  key: 'handler',
  noun: 'a handler',
  schema: (values) => ({
    handler: values
      .section({ module: values.text, export: values.text.optional(), method: values.text })
      .optional()
      .describe('A method of an EventHandler, run on a worker thread.'),
    killTimeout: killTimeoutKey(values),
    maxOutput: maxOutputKey(values),
    secrets: secretsKey(values),
  }),
  spelling: { untrimmed: ['module'] },
  secretKeys: { written: ['secrets'] },
  resolve(
    { handler, killTimeout, maxOutput, secrets },
    { folder, report },
  ): HandlerConfig | undefined {
    if (!handler) return undefined;
    const module = resolvePath(folder, handler.module);
    if (!existsSync(module))
      report(
        `There is no file ${module}. The path is relative to this config`,
        'handler',
        'module',
      );
    return {
      kind: 'handler',
      module,
      export: handler.export,
      method: handler.method,
      maxOutput,
      ...(secrets && { secrets }),
      ...(killTimeout !== DEFAULT_GRACE_MS && { killTimeout }),
    };
  },
  describe: ({ module, method }) => `${module} ${method}`,
  load: (config, log) => HandlerAction.load(config, log),
});
