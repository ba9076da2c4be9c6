import { existsSync } from 'node:fs';
import { didYouMean } from '../../../base/text/did-you-mean.js';
import { DEFAULT_GRACE_MS } from '../../os/process-group.js';
import { resolvePath } from '../../settings/find-config.js';
import { type ActionSource, defineAction } from '../action-kind.js';
import { killTimeoutKey } from '../kill-timeout.js';
import { maxOutputKey } from '../output.js';
import { secretsKey } from '../secret-mask.js';
import { HandlerAction, type HandlerConfig } from './handler-action.js';
import { InstanceAction, type InstanceConfig, isInstanceConfig } from './instance-action.js';

export const handler = defineAction({
  key: 'handler',
  noun: 'a handler',
  schema: (values) => ({
    handler: values
      .section({
        module: values.text.optional(),
        export: values.text.optional(),
        name: values.text
          .optional()
          .describe('In place of module: the name of one of the handlers.'),
        method: values.text,
      })
      .optional()
      .describe("A method of an EventHandler, or of the durable handler that has the run's key."),
    killTimeout: killTimeoutKey(values),
    maxOutput: maxOutputKey(values),
    secrets: secretsKey(values),
  }),
  spelling: { untrimmed: ['module'] },
  secretKeys: { written: ['secrets'] },
  resolve(
    { handler, killTimeout, maxOutput, secrets },
    source,
  ): HandlerConfig | InstanceConfig | undefined {
    const { folder, report } = source;
    if (!handler) return undefined;
    if (handler.name !== undefined)
      return resolveInstance({ ...handler, name: handler.name }, source);
    if (handler.module === undefined) {
      report(
        'This is required. Give it text, or give the name of one of the handlers as "name"',
        'handler',
        'module',
      );
      return undefined;
    }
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
  describe: (config) =>
    `${isInstanceConfig(config) ? config.name : config.module} ${config.method}`,
  paths: (config) => (isInstanceConfig(config) ? [] : [config.module]),
  killTimeout: (config) =>
    isInstanceConfig(config) ? 0 : (config.killTimeout ?? DEFAULT_GRACE_MS),
  // Its runs only wait, and their class has a concurrency of its own.
  concurrency: (config) => (isInstanceConfig(config) ? 64 : undefined),
  load: (config, log, engine) =>
    isInstanceConfig(config)
      ? InstanceAction.load(config, engine)
      : HandlerAction.load(config, log),
});

function resolveInstance(
  given: { name: string; method: string; module?: string | undefined; export?: string | undefined },
  { handlerNames, lacksKey, report }: ActionSource,
): InstanceConfig {
  const name = given.name.normalize();
  for (const key of ['module', 'export'] as const)
    if (given[key] !== undefined)
      report(`With name, ${key} belongs under handlers`, 'handler', key);
  if (!handlerNames.includes(name)) {
    const fix = didYouMean(name, handlerNames) || ' Add it to handlers, at the top of the file';
    report(`There is no handler "${name}".${fix}`, 'handler', 'name');
  } else if (lacksKey) {
    report(
      `This needs a key, to say which ${name} an event is for. Add one, such as key: "{payload.id}"`,
      'handler',
    );
  }
  return { kind: 'handler', name, method: given.method };
}
