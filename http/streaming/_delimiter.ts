import { CR, DASH, fromByteString, LF, matchLength, SPACE, TAB } from "./_bytes.ts";

/** A boundary followed by more blanks than this is content. */
const MAX_PADDING = 256;

/** A line that separates two parts, or closes the last. */
export interface DelimiterLine {
  /** The index of the first byte after the line. */
  readonly end: number;
  readonly isClosing: boolean;
}

/** Recognises the delimiter lines of one multipart body. */
export class Delimiter {
  /** The ways in which a delimiter may be spelt. After the first one, only its spelling is kept. */
  #spellings: Uint8Array[];
  #pairs: Uint8Array | undefined;

  constructor(boundary: string) {
    // Many cameras declare the boundary with the two dashes that they should only add to it.
    const spellings = /^--./.test(boundary) ? [`--${boundary}`, boundary] : [`--${boundary}`];
    this.#spellings = spellings.map(fromByteString);
  }

  /** The delimiter line at `at`, if there is one; "undecided" if that depends on bytes to come. */
  match(bytes: Uint8Array, at: number, isFinal: boolean): DelimiterLine | "undecided" | undefined {
    for (const spelling of this.#spellings) {
      const line = matchLine(bytes, at, spelling, isFinal);
      if (line === undefined) continue;
      if (line !== "undecided" && this.#spellings.length > 1) this.#spellings = [spelling];
      return line;
    }
  }

  /**
   * Goes forward from `at`, but past no line feed that a delimiter follows, or may follow once more
   * bytes have come. It looks at only one pair of bytes in each stretch as long as the delimiter: a
   * line feed and delimiter that began in the stretch would cover that pair.
   */
  skip(bytes: Uint8Array, at: number): number {
    if (this.#spellings.length > 1) return at;
    const pairs = this.#pairs ??= pairsOf(this.#spellings[0]);
    const stride = this.#spellings[0].length;
    const end = bytes.length - stride;
    while (at < end && pairs[hash(bytes[at + stride - 1], bytes[at + stride])] === 0) at += stride;
    return at;
  }
}

function hash(first: number, second: number): number {
  return (first << 4) ^ second;
}

/** Marks the hash of each two neighbours in a line feed and this spelling. */
function pairsOf(spelling: Uint8Array): Uint8Array {
  const pairs = new Uint8Array(1 << 12);
  spelling.forEach((byte, i) => pairs[hash(i === 0 ? LF : spelling[i - 1], byte)] = 1);
  return pairs;
}

function matchLine(
  bytes: Uint8Array,
  at: number,
  spelling: Uint8Array,
  isFinal: boolean,
): DelimiterLine | "undecided" | undefined {
  const unlessFinal = isFinal ? undefined : "undecided";
  const start = at + matchLength(bytes, at, spelling);
  if (start < at + spelling.length) return start === bytes.length ? unlessFinal : undefined;
  if (bytes[start] === DASH) {
    if (start + 1 === bytes.length) return unlessFinal;
    return bytes[start + 1] === DASH ? { end: start + 2, isClosing: true } : undefined;
  }
  let end = start;
  while (end < start + MAX_PADDING && (bytes[end] === SPACE || bytes[end] === TAB)) end++;
  if (bytes[end] === CR) end++;
  // Some writers send the boundary after each part, so a stream that is cut off may end here.
  if (end === bytes.length) return unlessFinal ?? { end, isClosing: true };
  return bytes[end] === LF ? { end: end + 1, isClosing: false } : undefined;
}
