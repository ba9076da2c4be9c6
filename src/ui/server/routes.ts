import { type Context, Hono } from 'hono';
import { bodyLimit } from 'hono/body-limit';
import { stream } from 'hono/streaming';
import { codeOf, InvalidArgumentError } from '../../base/errors.js';
import type { Client, HistoryQuery, RunState } from '../../daemon/index.js';
import type { DaemonLink } from './daemon-link.js';
import { wholeOutput } from './download.js';
import { liveMessages } from './live-stream.js';
import * as views from './views.js';

const HOUR = 3_600_000;
/** As long as a request of the control socket may be. */
const MAX_BODY_BYTES = 8 * 2 ** 20;
/** Each has a connection to the daemon, which must keep room for other clients. */
const MAX_STREAMS = 64;
/** A proxy may close a stream that is quiet for long. */
const KEEP_ALIVE_MS = 20_000;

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
  get('/overview', (client, context) => views.overview(client, searchOf(context)));
  get('/timeline', (client, context) => {
    const hours = Math.min(Math.max(Number(context.req.query('hours')) || 6, 0.1), 24 * 31);
    return views.timeline(client, searchOf(context), hours * HOUR);
  });
  get('/job', (client, { req }) => {
    const [at, id = ''] = req.query('before')?.split(/ (.*)/) ?? [];
    const state = req.query('state') as RunState | undefined;
    const before = at ? { at: Number(at), id } : undefined;
    return views.job(client, req.query('name') ?? '', { state, before });
  });
  get('/run', (client, { req }) => views.run(client, req.query('id') ?? ''));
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

  post('/post', (client, { job, payload }) =>
    client.post(job, { payload }).then(({ id }) => ({ id })),
  );
  post('/pause', (client, { job }) => client.pause(job));
  post('/resume', (client, { job }) => client.resume(job));
  post('/retry', (client, { run }) => client.retry(run).then(() => {}));
  post('/cancel', (client, { run }) => client.cancel(run).then(() => {}));
  post('/retry-failed', (client, { job }) => retryFailed(client, job));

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
      const keepAlive = setInterval(() => out.write('\n'), KEEP_ALIVE_MS);
      out.onAbort(() => gone.abort());
      streams++;
      try {
        for await (const message of liveMessages(daemon, { job, run }, isReadOnly, gone.signal))
          await out.writeln(JSON.stringify(message));
      } finally {
        streams--;
        clearInterval(keepAlive);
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
}

async function bodyOf(context: Context): Promise<Body> {
  const body = await context.req.json().catch((error) => {
    if (!(error instanceof SyntaxError)) throw error;
  });
  if (typeof body === 'object' && body !== null) return body;
  throw new InvalidArgumentError('Expected a JSON object');
}

function searchOf({ req }: Context): views.JobSearch {
  return { search: req.query('q') ?? '', page: Math.floor(Number(req.query('page'))) || 1 };
}

/** It goes back in time, so a run that fails again meanwhile is not retried a second time. */
async function retryFailed(client: Client, job: string): Promise<{ count: number }> {
  if (typeof job !== 'string') throw new InvalidArgumentError('Name the job');
  let count = 0;
  for (let before: HistoryQuery['before']; ; ) {
    const runs = await client.history({ job, state: 'failed', limit: 500, before });
    before = runs.at(-1);
    if (!before) return { count };
    const retry = (id: string) =>
      client.retry(id).then(
        () => count++,
        (error) => codeOf(error) === 'WRONG_STATE' || Promise.reject(error),
      );
    await Promise.all(runs.toReversed().map(({ id }) => retry(id)));
  }
}
