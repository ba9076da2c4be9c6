import Anser from 'anser';
import { useContext, useLayoutEffect, useMemo, useRef } from 'preact/hooks';
import type { Run } from '../../../control/protocol/trigger-event.js';
import { isLastAttemptCut, type OutputLine, type RunData } from '../../api.js';
import { LiveContext, MAX_LINES } from '../data/live.js';
import { request, withQuery } from '../data/request.js';
import { ActionNote, useActions } from './actions.js';
import { Section, Text } from './basics.js';

/** Escapes other than those for colours, and control characters other than tab and line end. */
const UNSHOWN =
  // biome-ignore lint/suspicious/noControlCharactersInRegex: They are what it is for.
  /\x1b\][^\x07\x1b\n]*(\x07|\x1b\\)?|\x1b\[[\d;?]*[@-ln-~]|\x1b\([A-Z]|[\0-\x08\x0b\x0c\x0e-\x1a\x1c-\x1f\x7f]/g;

export function Output({ run, isHandler }: RunData) {
  const { output } = useContext(LiveContext);
  const actions = useActions();
  const logged = output.run === run.id ? output.lines : undefined;
  const isLogged = logged?.some(({ stream }) => stream !== 'log');
  const tail = logged && !isLogged ? run.output : undefined;
  const isCut = logged !== undefined && isLastAttemptCut(logged);
  const end = isCut ? run.output : undefined;
  const lines = isLogged ? logged : undefined;
  const shown = useMemo(
    () =>
      tail === undefined
        ? lines && [...inBlocks(lines).map(renderBlock), coloured(end ?? '')]
        : coloured(tail),
    [lines, tail, end],
  );
  const box = useFollowing(shown);
  const download = actions.doing(async () => {
    const blob = await (await request(withQuery('/output', { id: run.id }))).blob();
    const href = URL.createObjectURL(blob);
    Object.assign(document.createElement('a'), {
      href,
      download: `${run.job}-${run.id}.txt`,
    }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  });
  const button = shown && (
    <button type="button" onClick={download}>
      Download
    </button>
  );
  return (
    <Section title="Output" tools={button}>
      <ActionNote {...actions} />
      <div ref={box} class="terminal">
        {shown && <Text label="What the run has printed">{shown}</Text>}
      </div>
      {logged && !shown && !isHandler && <p class="foot">{whyNone(run)}</p>}
      {isHandler && (
        <p class="foot">
          <span>
            The runs of a handler share its thread, so what it prints is kept for the whole job. See{' '}
            <code>loopd logs</code>.
          </span>
        </p>
      )}
      {isCut && (
        <p class="foot">
          The output is over the job's maxOutput. Its start is kept, and its last 2 KB once the
          attempt is over.
        </p>
      )}
      {tail !== undefined && !isHandler && (
        <p class="foot">
          This is the end of the last attempt's output. This daemon's log has no more.
        </p>
      )}
      {lines?.length === MAX_LINES && (
        <p class="foot">These are the last lines. The download has the earlier ones too.</p>
      )}
    </Section>
  );
}

function whyNone({ state, host }: Run): string {
  if (state !== 'running') return 'There is no output.';
  return host
    ? `Nothing yet. The output is live only on ${host}, where it runs.`
    : 'No whole line yet.';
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

/** Joins the lines between the daemon's own, since a colour can last for several. */
function inBlocks(lines: readonly OutputLine[]): { isOwn: boolean; text: string }[] {
  const blocks: { isOwn: boolean; text: string }[] = [];
  for (const { stream, text } of lines) {
    const [last, isOwn] = [blocks.at(-1), stream === 'log'];
    if (last?.isOwn === isOwn) last.text += `${text}\n`;
    else blocks.push({ isOwn, text: `${text}\n` });
  }
  return blocks;
}

function renderBlock({ isOwn, text }: { isOwn: boolean; text: string }) {
  return <span class={isOwn ? 'own' : undefined}>{coloured(text)}</span>;
}

function coloured(text: string) {
  // As on a terminal, a progress bar shows only its last state.
  const lastStates = text
    .replace(/\r+$/gm, '')
    .split('\n')
    .map((line) => line.slice(line.lastIndexOf('\r') + 1));
  const plain = lastStates.join('\n').replace(UNSHOWN, '');
  return Anser.ansiToJson(plain, { json: true, remove_empty: true, use_classes: true }).map(
    ({ content, fg, bg, fg_truecolor, decorations }) => {
      const color = fg_truecolor ? `rgb(${fg_truecolor})` : paletteColour(fg);
      const classes = [fg, bg && 'highlight', ...decorations].filter(Boolean).join(' ');
      return classes ? (
        <span class={classes} style={{ color }}>
          {content}
        </span>
      ) : (
        content
      );
    },
  );
}

/** Past the sixteen named colours come a cube of six steps a side, and then greys. */
function paletteColour(name: string | null): string | undefined {
  const index = Number(/^ansi-palette-(\d+)$/.exec(name ?? '')?.[1]) - 16;
  if (Number.isNaN(index)) return undefined;
  const level = (step: number) => (step % 6 === 0 ? 0 : 55 + 40 * (step % 6));
  const cube = [36, 6, 1].map((size) => level(Math.floor(index / size)));
  return `rgb(${(index < 216 ? cube : Array(3).fill(8 + 10 * (index - 216))).join()})`;
}
