import { mismatch, show } from "../../_internal/check.ts";

export type Args = (string | number)[];

/**
 * A path segment with tags such as `<int>`. `texts` has the text before, between and after them.
 */
interface Template {
  readonly texts: string[];
  readonly tags: string[];
}

const TAG = /<([^<>]*)>/;
const FOREIGN_TAG = /^:\w|^\*+$|\{.*\}/;
const FORMS = 'write arguments as <string>, <int> or <path>, as in "/users/<int>"';

/** The segments of a path. A trailing slash makes none. */
export function split(path: string): string[] {
  const segments = [];
  for (let start = 1; start < path.length;) {
    let end = path.indexOf("/", start);
    if (end < 0) end = path.length;
    segments.push(path.slice(start, end));
    start = end + 1;
  }
  return segments;
}

/** The path with these segments, and with a trailing slash if `original` has one. */
export function join(segments: string[], original: string): string {
  return `/${segments.join("/")}${segments.length > 0 && original.endsWith("/") ? "/" : ""}`;
}

/** Puts percent-escapes in upper case, so that equal paths compare equal. */
export function upperCaseEscapes(path: string): string {
  return path.replace(/%[\da-f]{2}/gi, (escape) => escape.toUpperCase());
}

/** Percent-encodes text as the URL parser would in a path. */
function encode(text: string): string {
  const url = new URL("http://host");
  url.pathname = `/-${text.replace(/%(?![\da-f]{2})/gi, "%25")}-`;
  return upperCaseEscapes(url.pathname.slice(2, -1));
}

/**
 * The characters that mean the same escaped or not: the unreserved ones, and some of `encodeURI`.
 */
const NEEDLESS_ESCAPES = new Map(
  Array.from({ length: 128 }, (_, code) => String.fromCharCode(code))
    .filter((character) => /[\w.~[\]|^-]/.test(character))
    .map((it) => [`%${it.charCodeAt(0).toString(16).toUpperCase()}`, it]),
);

/** One spelling for all the segments that mean the same. Their escapes must be in upper case. */
export function canonical(segment: string): string {
  if (!segment.includes("%")) return segment;
  return segment.replace(/%[2-7][\dA-F]/g, (escape) => NEEDLESS_ESCAPES.get(escape) ?? escape);
}

const decode = (text: string): string => text.includes("%") ? decodeURIComponent(text) : text;

/** A route's pattern. It matches paths before they are decoded, and decodes only the arguments. */
export class Pattern {
  /** The pattern as it was given, after its group's prefix. */
  readonly source: string;
  /** The segments, apart from a final `<path>`. A segment with no tag is a plain string. */
  readonly segments: (string | Template)[] = [];
  /** Whether it can match paths that go on after `segments`. */
  readonly isOpenEnded: boolean = true;
  /** Whether it has no arguments, and so matches one path. */
  readonly isFixed: boolean = false;
  readonly #regExp: RegExp | undefined;

  /** `prefix` is a group's, as `checkPrefix` returns it. A RegExp sees only the path after it. */
  constructor(action: string, source: string | RegExp, prefix: string) {
    this.source = prefix !== "" && source === "/" ? prefix : prefix + String(source);
    if (source instanceof RegExp) {
      this.segments = split(prefix).map(encode);
      // With the flags g and y, a match would start where the previous one ended.
      this.#regExp = new RegExp(source, source.flags.replace(/[gy]/g, ""));
      return;
    }
    if (typeof source !== "string" || !source.startsWith("/")) {
      const expected = 'a RegExp or a string that starts with "/"';
      throw new TypeError(mismatch(action, "pattern", expected, source));
    }
    const refuse = refuser(action, "pattern", source);
    const segments = split(this.source);
    this.isOpenEnded = segments.at(-1) === "<path>";
    if (this.isOpenEnded) segments.pop();
    this.segments = segments.map((segment) => parseSegment(segment, refuse));
    this.isFixed = !this.isOpenEnded && this.segments.every((it) => typeof it === "string");
  }

  /**
   * Spells a path that the router has found for this pattern as the pattern does. A segment with
   * tags is left as it is if it matches so, since an escape can keep a character out of its text.
   */
  respell(segments: string[]): string[] {
    return segments.map((segment, index) => {
      const own = this.segments[index];
      if (typeof own === "string") return own;
      return own === undefined || matchSegment(own, segment, []) ? segment : canonical(segment);
    });
  }

  /**
   * Returns a path's arguments, if it matches. The router has checked its length and plain
   * segments.
   */
  match(path: string, segments: string[]): Args | undefined {
    if (this.#regExp !== undefined) {
      const skipped = this.segments.length;
      return matchRegExp(this.#regExp, skipped === 0 ? path : join(segments.slice(skipped), path));
    }
    const args: Args = [];
    for (let i = 0; i < this.segments.length; i++) {
      const template = this.segments[i];
      if (typeof template !== "string" && !matchSegment(template, segments[i], args)) return;
    }
    if (this.isOpenEnded) args.push(decode(segments.slice(this.segments.length).join("/")));
    return args;
  }
}

/** Checks the prefix of a group or a mount, and returns it with no trailing slash. */
export function checkPrefix(action: string, prefix: string): string {
  if (typeof prefix !== "string" || !prefix.startsWith("/")) {
    throw new TypeError(mismatch(action, "prefix", 'a path that starts with "/"', prefix));
  }
  const refuse = refuser(action, "prefix", prefix);
  for (const segment of split(prefix)) {
    if (TAG.test(segment) || FOREIGN_TAG.test(segment)) {
      refuse("must be plain text, with no argument");
    }
    parseSegment(segment, refuse);
  }
  return prefix.endsWith("/") ? prefix.slice(0, -1) : prefix;
}

function refuser(action: string, name: string, source: string): (fault: string) => never {
  return (fault) => {
    throw new TypeError(`Cannot ${action}: the ${name} ${show(source)} ${fault}`);
  };
}

function parseSegment(segment: string, refuse: (fault: string) => never): string | Template {
  const pieces = segment.split(TAG);
  const texts = pieces.filter((_, index) => index % 2 === 0);
  const tags = pieces.filter((_, index) => index % 2 === 1);
  if (FOREIGN_TAG.test(segment) || /[<>]/.test(texts.join(""))) refuse(`has ${segment}; ${FORMS}`);
  if (/[?#]/.test(segment)) refuse("has a query or fragment; read the query from context.url");
  if (segment === "." || segment === "..") refuse(`has ${segment}, which no path keeps`);
  for (const tag of tags) {
    if (tag === "path") refuse("has <path> where it is not the whole of the last segment");
    if (tag !== "string" && tag !== "int") refuse(`has the unknown tag <${tag}>; ${FORMS}`);
  }
  if (texts.slice(1, -1).includes("")) refuse("has two tags with no text between them");
  return tags.length === 0 ? encode(segment) : { texts: texts.map(encode), tags };
}

/** A tag ends where the text after it first appears, so matching never backtracks. */
function matchSegment({ texts, tags }: Template, segment: string, args: Args): boolean {
  const isWhole = tags.length === 1 && texts[0] === "" && texts[1] === "";
  if (isWhole) return segment !== "" && matchTag(tags[0], segment, args);
  if (!segment.startsWith(texts[0]) || !segment.endsWith(texts[tags.length])) return false;
  let start = texts[0].length;
  for (let i = 0; i < tags.length; i++) {
    const next = texts[i + 1];
    const isLast = i === tags.length - 1;
    const end = isLast ? segment.length - next.length : segment.indexOf(next, start + 1);
    if (end <= start || !matchTag(tags[i], segment.slice(start, end), args)) return false;
    start = end + next.length;
  }
  return true;
}

function matchTag(tag: string, text: string, args: Args): boolean {
  if (tag === "string") args.push(decode(text));
  else if (/^\d+$/.test(text) && Number.isSafeInteger(+text)) args.push(+text);
  else return false;
  return true;
}

function matchRegExp(regExp: RegExp, path: string): Args | undefined {
  const bare = path.length > 1 && path.endsWith("/") ? path.slice(0, -1) : path;
  const found = regExp.exec(bare) ?? (bare === path ? null : regExp.exec(path));
  return found?.slice(1).map((group) => decode(group ?? ""));
}
