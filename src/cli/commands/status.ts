import { formatDuration } from '../../base/text/units.js';
import { BUILD, VERSION } from '../../base/version.js';
import { describeMissingAddon } from '../../control/protocol/addon-words.js';
import type { DaemonStatus } from '../../control/protocol/protocol.js';
import type { JobStatus } from '../../control/protocol/report-types.js';
import type { FleetDaemon } from '../../engine/redis/fleet-status.js';
import { describeClockOffset } from '../../engine/redis/fleet-status.js';
import { describeObstacle } from '../../engine/runs/obstacle.js';
import type { CommonOptions } from '../common-options.js';
import {
  descriptionCell,
  explanation,
  nearConfig,
  relativeTime,
  shorten,
  stateCell,
} from '../run-text.js';
import { type Cell, paint, printJson, printLines, table } from '../terminal.js';
import { describeVersionGap, isOtherBuild } from '../version-gap.js';
import { withClient } from '../with-client.js';

const HEADER = [
  'JOB',
  'TRIGGERS',
  'QUEUED',
  'RUNNING',
  'LAST',
  'NEXT',
  'OK',
  'FAILED',
  'SKIPPED',
  'MEAN',
  'MAX',
  'DESCRIPTION',
];
const FLEET_HEADER = ['DAEMON', 'PID', 'VERSION', 'CONFIG', 'HEARD', 'RUNNING'];
const COMMAND = { commandVersion: VERSION, commandBuild: BUILD };
const CLEAR_SCREEN = '\x1b[H\x1b[2J';

function nameCell({ name, enabled, removed, paused, overdue }: JobStatus): Cell {
  const notes = [
    enabled === false && 'disabled',
    removed ? 'removed' : paused && 'paused',
    overdue && 'overdue',
  ].filter(Boolean);
  if (notes.length === 0) return [name, 'bold'];
  return [`${name} (${notes.join(', ')})`, overdue ? 'red' : 'yellow'];
}

function rowsOf(job: JobStatus, configFile: string): Cell[][] {
  const { totals, duration, next, lastSuccessAt } = job;
  // A durable handler's successes need not be kept.
  const last =
    job.last ??
    (job.methods && lastSuccessAt
      ? ({ state: 'succeeded', at: lastSuccessAt } as const)
      : undefined);
  const [first = job.removed ? '' : job.methods ? 'durable' : 'posted', ...more] = job.triggers.map(
    (trigger) => nearConfig(trigger, configFile),
  );
  const row: Cell[] = [
    nameCell(job),
    first,
    job.delayed > 0 ? `${job.queued} (+${job.delayed} later)` : `${job.queued}`,
    [`${job.running}`, job.running > 0 ? 'cyan' : undefined],
    last ? stateCell(last.state, `${last.state} ${relativeTime(last.at)}`) : ['never', 'dim'],
    next === undefined ? '' : relativeTime(next),
    `${totals.succeeded}`,
    [`${totals.failed}`, totals.failed > 0 ? 'red' : undefined],
    `${totals.skipped}`,
    duration ? formatDuration(duration.mean) : '',
    duration ? formatDuration(duration.max) : '',
    descriptionCell(job),
  ];
  return [row, ...more.map((trigger) => ['', trigger])];
}

function daemonRow(daemon: FleetDaemon): Cell[] {
  const { host, self, pid, version, configMatches, heardAt, silent, running } = daemon;
  const counts = new Map<string, number>();
  for (const { job } of running) counts.set(job, (counts.get(job) ?? 0) + 1);
  const jobs = Array.from(counts, ([job, count]) => (count > 1 ? `${job} (${count})` : job));
  return [
    [self ? `${host} (this one)` : host, 'bold'],
    `${pid}`,
    version,
    configMatches ? 'same' : ['differs', 'yellow'],
    silent ? [`${relativeTime(heardAt)} (silent)`, 'red'] : relativeTime(heardAt),
    [shorten(jobs.join(', '), 80), 'cyan'],
  ];
}

function clockTroubleOf({ host, pid, clockOffset }: FleetDaemon): Cell[] {
  if (clockOffset === undefined) return [];
  const offset = `${describeClockOffset(clockOffset)} that of Redis`;
  return [
    [`The clock of ${host} (process ${pid}) is ${offset}, which the fleet goes by`, 'yellow'],
  ];
}

function parkedOf({ name, parked, removed }: JobStatus): Cell[] {
  if (!parked || removed) return [];
  const see = `"loopd history ${name} --state queued" lists them`;
  return [[`${name}: events that wait for a method which it lacks: ${parked}. ${see}`, 'yellow']];
}

function troubleOf({ name, last, removed }: JobStatus, isEmbedded = false): Cell[] {
  if (removed)
    return [
      [
        `${name} is not in ${isEmbedded ? 'handlers' : 'the config'}. Its runs wait for it to return, or to be cancelled`,
        'yellow',
      ],
    ];
  return last && last.state !== 'succeeded'
    ? [stateCell(last.state, `${name}: run ${last.id} ${last.state}: ${explanation(last)}`)]
    : [];
}

function filesTroubleOf({ name, files }: JobStatus): Cell[] {
  const { unfinished = 0, awaiting = 0, held = 0, problems = [] } = files ?? {};
  const lines = problems.map((problem): Cell => [`${name}: ${problem}`, 'red']);
  if (held > 0)
    lines.push([`${name}: file events held back until there is room: ${held}`, 'yellow']);
  if (unfinished > 0)
    lines.push([`${name}: files that are not yet complete: ${unfinished}`, 'dim']);
  if (awaiting > 0) lines.push([`${name}: files that wait for a companion: ${awaiting}`, 'cyan']);
  return lines;
}

function silenceOf({ name, overdue, lastSuccessAt }: JobStatus): Cell[] {
  if (!overdue) return [];
  const last =
    lastSuccessAt === undefined
      ? 'it has never succeeded'
      : `it last succeeded ${relativeTime(lastSuccessAt)}`;
  return [[`${name} is overdue: ${last}`, 'red']];
}

/** The table shows it when a job waits for its own runs. */
function waitOf({ name, waitingFor }: JobStatus): Cell[] {
  if (!waitingFor || waitingFor.kind === 'concurrency') return [];
  return [[`${name}: waiting for ${shorten(describeObstacle(waitingFor), 160)}`, 'cyan']];
}

function render(status: DaemonStatus): string[] {
  const { pid, config, startedAt, redis, redisProblem, fleet = [], reloadError, jobs } = status;
  const troubles = jobs.flatMap((job) => [
    ...silenceOf(job),
    ...filesTroubleOf(job),
    ...waitOf(job),
    ...parkedOf(job),
    ...troubleOf(job, status.isEmbedded),
  ]);
  if (redis === 'away')
    troubles.push(['Redis is away. Runs for it wait here, and those in it are not counted', 'red']);
  if (redisProblem) troubles.push([redisProblem, 'red']);
  troubles.push(...fleet.flatMap(clockTroubleOf));
  for (const line of [describeVersionGap(status), status.restartNeeded])
    if (line) troubles.push([line, 'yellow']);
  if (reloadError && reloadError !== status.restartNeeded)
    troubles.push(
      ...`The last reload was refused:\n${reloadError}`
        .split('\n')
        .map((line): Cell => [line, 'red']),
    );
  if (status.missingAddon)
    troubles.push(...describeMissingAddon(status.missingAddon).map((line): Cell => [line, 'dim']));
  const version = status.version === undefined ? '' : ` (loopd ${status.version})`;
  return [
    paint(
      `${status.stopping ? 'Stopping' : 'Running'} as process ${pid} for ${formatDuration(Date.now() - startedAt)}, with ${config || status.stateDir}${version}`,
    ),
    ...(jobs.length > 0
      ? [
          '',
          ...table(
            HEADER,
            jobs.flatMap((job) => rowsOf(job, config)),
          ),
        ]
      : []),
    ...(fleet.length > 0 ? ['', ...table(FLEET_HEADER, fleet.map(daemonRow))] : []),
    ...(troubles.length > 0 ? ['', ...troubles.map(paint)] : []),
  ];
}

export default function status(options: CommonOptions & { watch?: boolean }): Promise<void> {
  return withClient(options, async (client) => {
    const statuses = options.watch
      ? (await import('../watch-status.js')).watchStatus(client)
      : [client.status()];
    for await (const now of statuses) {
      if (options.watch && !options.json)
        process.stdout.write(process.stdout.isTTY ? CLEAR_SCREEN : '\n');
      if (options.json) printJson(isOtherBuild(now) ? { ...now, ...COMMAND } : now);
      else printLines(render(now));
      if (process.stdout.errored) return;
    }
  });
}
