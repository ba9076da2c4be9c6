import { dirname, resolve } from 'node:path';
import { type Context, Hono } from 'hono';
import { bodyLimit } from 'hono/body-limit';
import { stream } from 'hono/streaming';
import { InvalidArgumentError } from '../../base/errors.js';
import type { Client } from '../../daemon/index.js';
import { type RunFilter, TIME_HEADER, type TimeRange } from '../api.js';
import { DaemonHealth } from './daemon-health.js';
import type { DaemonLink } from './daemon-link.js';
import { wholeOutput } from './download.js';
import type { JobSearch } from './job-search.js';
import { liveMessages } from './live-stream.js';
import { keyView, runView, selectorOf } from './run-views.js';
import { timeline } from './timeline.js';
import * as views from './views.js';

const HOUR = 3_600_000;
/** As long as a request of the control socket may be. */
const MAX_BODY_BYTES = 8 * 2 ** 20;
/** Each has a connection to the daemon, which must keep room for other clients. */
const MAX_STREAMS = 64;

/** The page's requests. Whoever mounts them checks the token. */
export function apiRoutes(daemon: DaemonLink, isReadOnly: boolean): Hono {
  const api = new Hono();
  const get = (path: string, read: (client: Client, context: Context) => Promise<object>) =>
    api.get(path, async (context) => context.json(await daemon.read((c) => read(c, context))));
  const post = (path: string, change: (client: Client, body: Body) => Promise<unknown>) =>
    api.post(path, async (context) => {
      const body = await bodyOf(context);
      return context.json((await daemon.apart((client) => change(client, body))) ?? null);
    });

  api.use(
    bodyLimit({
      maxSize: MAX_BODY_BYTES,
      onError: (context) => context.json({ message: 'The request is too large' }, 413),
    }),
  );
  api.use(async (context, next) => {
    await next();
    context.res.headers.set(TIME_HEADER, `${Date.now()}`);
  });
  get('/overview', (client, context) =>
    views.overview(client, searchOf(context), Number(context.req.query('troubles')) || 0),
  );
  get('/timeline', (client, context) => timeline(client, searchOf(context), rangeOf(context)));
  get('/job', (client, { req }) => {
    const [at, id = ''] = req.query('before')?.split(/ (.*)/) ?? [];
    const name = req.query('name') ?? '';
    const before = at ? { at: Number(at), id } : undefined;
    return views.job(client, name, { ...selectorOf(name, req.query()), before });
  });
  get('/run', (client, { req }) => runView(client, req.query('id') ?? ''));
  get('/key', (client, { req }) =>
    keyView(client, req.query('name') ?? '', req.query('key') ?? '', isReadOnly),
  );
  get('/daemons', (client) => views.daemons(client));
  // These may wait for another machine, which must hold up no other view.
  api.get('/output-page', async (context) => {
    const { id = '', attempt, from } = context.req.query();
    const options = { attempt: Number(attempt), from: Number(from) };
    return context.json(await daemon.apart((client) => client.output(id, options)));
  });
  api.get('/output', async (context) => {
    const { id = '', attempt } = context.req.query();
    const bytes = await daemon.apart((client) =>
      wholeOutput(client, id, attempt ? Number(attempt) : undefined),
    );
    return context.body(new Uint8Array(bytes), 200, {
      'content-type': 'text/plain; charset=UTF-8',
    });
  });

  post('/post', async (client, { job, payload, path, key }) => {
    const file = path === undefined ? path : await inConfigFolder(client, path);
    return { id: (await client.post(job, { payload, path: file, key })).id };
  });
  post('/pause', (client, { job }) => client.pause(job));
  post('/resume', (client, { job }) => client.resume(job));
  post('/retry', (client, { run }) => client.retry(run).then(() => {}));
  post('/cancel', (client, { run }) => client.cancel(run).then(() => {}));
  for (const verb of ['retry', 'cancel'] as const)
    post(`/${verb}-selected`, async (client, { job, filter, dryRun }) => {
      // The page sends this back, so that it changes no run that came after the count.
      const selector = selectorOf(job, filter);
      const now = Math.max(Date.now(), Number(filter?.since) || 0) + 1;
      const until = Math.min(Number(filter?.until) || now, now);
      return { ...(await client[verb]({ ...selector, until, dryRun })), until };
    });

  const health = new DaemonHealth(daemon);
  let streams = 0;
  api.get('/live', (context) => {
    if (streams >= MAX_STREAMS) return context.json({ message: 'Too many pages are open' }, 503);
    context.header('content-type', 'application/x-ndjson');
    context.header('x-accel-buffering', 'no');
    // Nobody would read the stream, or end it.
    if (context.req.method === 'HEAD') return context.body(null);
    const { job, run } = context.req.query();
    return stream(context, async (out) => {
      const gone = new AbortController();
      const sendPulses = async () => {
        for await (const pulse of health.pulses(gone.signal))
          await out.writeln(JSON.stringify(pulse));
      };
      out.onAbort(() => gone.abort());
      streams++;
      void sendPulses();
      try {
        for await (const message of liveMessages(daemon, { job, run }, isReadOnly, gone.signal))
          await out.writeln(JSON.stringify(message));
      } finally {
        streams--;
        gone.abort();
      }
    });
  });
  return api;
}

/** The daemon checks the fields. */
interface Body {
  readonly job: string;
  readonly run: string;
  readonly payload?: string;
  readonly path?: string;
  readonly key?: string;
  readonly filter?: RunFilter;
  readonly dryRun?: boolean;
}

async function bodyOf(context: Context): Promise<Body> {
  const body = await context.req.json().catch((error) => {
    if (!(error instanceof SyntaxError)) throw error;
  });
  if (typeof body === 'object' && body !== null) return body;
  throw new InvalidArgumentError('Expected a JSON object');
}

function searchOf({ req }: Context): JobSearch {
  return { search: req.query('q') ?? '', page: Math.floor(Number(req.query('page'))) || 1 };
}

/** The folder that `loopd ui` was started in would mean nothing to the page's reader. */
async function inConfigFolder(client: Client, path: unknown): Promise<string> {
  if (typeof path !== 'string' || path === '')
    throw new InvalidArgumentError('Expected the path of a file');
  return resolve(dirname((await client.status()).config), path);
}

/** Unless it is given a start, two thirds of it are in the past. */
function rangeOf({ req }: Context): TimeRange {
  const span = Math.min(Math.max(Number(req.query('hours')) || 6, 0.1), 24 * 31) * HOUR;
  const from = Math.round(Number(req.query('from')) || Date.now() - (2 * span) / 3);
  return { from, to: Math.round(from + span) };
}
