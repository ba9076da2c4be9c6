// Answers for an attempt's output, which is on the machine that made the attempt.

import { codeOf, messageOf } from '../../base/errors.js';
import type { OutputPage, OutputQuery } from '../../control/protocol/output-types.js';
import type { Engine } from '../../engine/engine.js';
import { hasEnded, type Run } from '../../engine/runs/run.js';
import type { OutputStore } from '../output/output-store.js';

type Found = Pick<OutputPage, 'pieces' | 'size' | 'problem'>;
type Place = [job: string, id: string, attempt: number, from: number];

/** From this call on, it answers the other daemons of a fleet too. */
export function outputReader(engine: Engine, store: OutputStore) {
  const readHere = (place: Place): Found => {
    const { pieces, size } = store.read(...place);
    return {
      pieces: pieces.map(({ offset, stream, bytes }) => [offset, stream, bytes.toString('base64')]),
      size,
    };
  };
  const knows = ({ pieces, size }: Found) => pieces.length > 0 || size !== undefined;
  engine.redis?.questions.answerWith((question) => {
    const found = readHere(JSON.parse(question));
    return knows(found) ? JSON.stringify(found) : '';
  });

  const readAnywhere = async (place: Place, host: string | undefined): Promise<Found> => {
    const here = readHere(place);
    if (knows(here) || host === undefined || !engine.redis) return here;
    try {
      const answer = await engine.redis.questions.ask(host, JSON.stringify(place));
      return answer ? JSON.parse(answer) : here;
    } catch (error) {
      if (codeOf(error) !== 'TIMEOUT') throw error;
      return { pieces: [], problem: `It is kept on ${host}, and ${messageOf(error)}` };
    }
  };

  return async ({ run: id, attempt: wanted, from = 0 }: OutputQuery): Promise<OutputPage> => {
    // First, so that an attempt which is over by this has nothing more to come.
    const run = await engine.find(id);
    const attempt = wanted ?? run.attempt;
    const noted = run.earlierAttempts?.find((each) => each.attempt === attempt);
    const { host, printed }: Partial<Run> = noted
      ? { host: noted.host, printed: noted.printed }
      : attempt === run.attempt
        ? run
        : {};
    const isOver = noted !== undefined || attempt < run.attempt || hasEnded(run);
    const about = { attempt, isOver, attempts: run.attempt, hasEnded: hasEnded(run) };
    if (attempt < 1 || attempt > run.attempt) return { ...about, pieces: [] };
    if (isOver && printed !== undefined && from >= printed)
      return { ...about, pieces: [], size: printed };
    const found = await readAnywhere([run.job, run.id, attempt, from], host);
    const size = isOver ? (printed ?? found.size) : found.size;
    const isLost = isOver && from === 0 && found.pieces.length === 0;
    // A request's answer, a handler's stack, and all that an earlier loopd kept.
    const stored = isLost && attempt === run.attempt ? run.output : undefined;
    return { ...about, ...found, size, stored };
  };
}
