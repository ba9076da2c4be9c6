export type Rgb = readonly [red: number, green: number, blue: number];

const rgb = (hex: number): Rgb => [hex >> 16, (hex >> 8) & 255, hex & 255];

/** As in styles/terminal.css. */
export const SCREEN = { behind: rgb(0x0c0f14), text: rgb(0xdfe3ea), dim: rgb(0x939cad) };

const NAMED: Readonly<Record<string, number>> = {
  black: 0x0c0f14,
  red: 0xff8b86,
  green: 0x6fdc9b,
  yellow: 0xf0c868,
  blue: 0x86b3ff,
  magenta: 0xdba4f7,
  cyan: 0x6fd8e0,
  white: 0xdfe3ea,
};
/** What WCAG asks of text. */
const LEAST_CONTRAST = 4.5;

/** Takes Anser's name for it. Past the sixteen named colours come a cube of six steps a side, and then greys. */
export function paletteColour(name: string | null): Rgb | undefined {
  const [, word = '', number] = /^ansi-(?:bright-)?([a-z]+)(?:-(\d+))?$/.exec(name ?? '') ?? [];
  if (number === undefined) return NAMED[word] === undefined ? undefined : rgb(NAMED[word]);
  const index = Number(number) - 16;
  const level = (size: number) => {
    const step = Math.floor(index / size) % 6;
    return index >= 216 ? 8 + 10 * (index - 216) : step && 55 + 40 * step;
  };
  return [level(36), level(6), level(1)];
}

/** The colour, or else the nearest on its way to white or black that can be read there. */
export function readableOn(behind: Rgb, wanted: Rgb): Rgb {
  const extreme = contrast(behind, rgb(0xffffff)) > contrast(behind, rgb(0)) ? 255 : 0;
  const mixed = (share: number) =>
    wanted.map((level) => Math.round(level + share * (extreme - level))) as unknown as Rgb;
  let tenths = 0;
  while (tenths < 10 && contrast(behind, mixed(tenths / 10)) < LEAST_CONTRAST) tenths++;
  return mixed(tenths / 10);
}

function contrast(a: Rgb, b: Rgb): number {
  const [first, second] = [luminance(a) + 0.05, luminance(b) + 0.05];
  return Math.max(first / second, second / first);
}

function luminance([red, green, blue]: Rgb): number {
  const linear = (level: number) =>
    level <= 10 ? level / 3294.6 : ((level / 255 + 0.055) / 1.055) ** 2.4;
  return 0.2126 * linear(red) + 0.7152 * linear(green) + 0.0722 * linear(blue);
}
