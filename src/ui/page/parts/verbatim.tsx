/** What has no shape, passes for a space, or reorders the text around it. Joiners belong to words. */
const UNSEEN = /((?![ \u200c\u200d])[\p{Cc}\p{Cf}\p{Cs}\p{Z}])/u;

interface VerbatimProps {
  readonly text: string;
  /** Its line breaks and tabs are layout. In a file's name, they are not. */
  readonly hasLines?: boolean;
}

/** A user's text as it is. Its spaces are kept, and a character that cannot be seen is named. */
export function Verbatim({ text, hasLines = false }: VerbatimProps) {
  const shown = text.split(UNSEEN).map((part, i) => {
    if (i % 2 === 0 || (hasLines && /[\n\t]/.test(part))) return part;
    const code = (part.codePointAt(0) as number).toString(16).toUpperCase().padStart(4, '0');
    return (
      <span key={i} class="unseen">
        U+{code}
      </span>
    );
  });
  return (
    <span class="verbatim" dir="ltr">
      {shown}
    </span>
  );
}
