import { useLayoutEffect, useMemo, useRef, useState } from 'preact/hooks';
import type { RunData } from '../../api.js';
import { request, withQuery } from '../data/request.js';
import { type Stretch, useOutput } from '../data/use-output.js';
import { ActionNote, useActions } from './actions.js';
import { Section, Text } from './basics.js';
import { terminalText } from './terminal-text.js';

/** That of the last attempt, unless the reader chooses another. */
export function Output({ run, isHandler }: RunData) {
  const [chosen, choose] = useState<number>();
  const attempt = chosen ?? Math.max(run.attempt, 1);
  const { stretches, isShortened, isStored, problem } = useOutput(run.id, attempt);
  const shown = useMemo(() => stretches?.length && stretches.map(renderStretch), [stretches]);
  const box = useFollowing(shown);
  const actions = useActions();
  const download = actions.doing(async () => {
    const blob = await (
      await request(withQuery('/output', { id: run.id, attempt: `${attempt}` }))
    ).blob();
    const href = URL.createObjectURL(blob);
    const name = `${run.job}-${run.id}${run.attempt > 1 ? `-${attempt}` : ''}.txt`;
    Object.assign(document.createElement('a'), { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  });
  const attempts = new Set([
    ...(run.earlierAttempts ?? []).map((each) => each.attempt),
    attempt,
    run.attempt || 1,
  ]);
  const tools = (
    <div class="tools">
      {attempts.size > 1 && (
        <select
          aria-label="Attempt"
          value={attempt}
          onChange={({ currentTarget: { value } }) =>
            choose(Number(value) === run.attempt ? undefined : Number(value))
          }
        >
          {[...attempts]
            .sort((a, b) => a - b)
            .map((each) => (
              <option key={each} value={each}>
                Attempt {each}
              </option>
            ))}
        </select>
      )}
      {!!shown && (
        <button type="button" aria-disabled={actions.isBusy} onClick={download}>
          Download
        </button>
      )}
    </div>
  );
  const isLast = attempt === run.attempt;
  const stack = isHandler && isLast && !isStored && run.printed ? run.output : undefined;
  const notes = [
    shown === 0 &&
      !problem &&
      (isLast && run.state === 'running' ? 'Nothing yet.' : 'There is no output.'),
    problem && `${problem}.`,
    isStored &&
      isLast &&
      run.printed &&
      'This is only the end of the output, which is stored with the run.',
    !isStored &&
      stretches?.some(({ isOwn }) => isOwn) &&
      "What is cut was over the job's maxOutput, or has made room for later output.",
    isShortened && 'These are the last lines. The download has the earlier ones too.',
  ].filter(Boolean);
  return (
    <>
      <Section title="Output" tools={tools}>
        <ActionNote {...actions} />
        <div ref={box} class="terminal">
          {!!shown && <Text label="What the run has printed">{shown}</Text>}
        </div>
        {notes.length > 0 && <p class="foot">{notes.join(' ')}</p>}
      </Section>
      {stack && (
        <Section title="What it threw">
          <Text label="The error">{stack}</Text>
        </Section>
      )}
    </>
  );
}

/** Keeps the end in view, unless the reader has scrolled away from it. */
function useFollowing(content: unknown) {
  const box = useRef<HTMLDivElement>(null);
  const heightBefore = useRef(0);
  useLayoutEffect(() => {
    const text = box.current?.firstElementChild;
    if (!text) return;
    if (text.scrollTop + text.clientHeight >= heightBefore.current - 8)
      text.scrollTop = text.scrollHeight;
    heightBefore.current = text.scrollHeight;
  }, [content]);
  return box;
}

function renderStretch({ isOwn, text }: Stretch) {
  return isOwn ? <span class="own">{text}</span> : <span>{terminalText(text)}</span>;
}
