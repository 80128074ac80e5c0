// Multipart bodies per RFC 2046, and the ways in which servers and cameras depart from it. Nothing
// is decided while later bytes could change it, so the result is the same however they are split.
import { declaredLength } from "../_declared_length.ts";
import { SizeLimitError } from "../errors.ts";
import { ByteBuffer } from "./_byte_buffer.ts";
import { CR, LF, SPACE, TAB, toByteString } from "./_bytes.ts";
import { Delimiter, type DelimiterLine } from "./_delimiter.ts";
import { headersTooLarge, MAX_HEADER_BYTES, parseHeaders } from "./_part_headers.ts";
import type { MultipartPart } from "./multipart_part.ts";

/** What may stand between a part of declared length and the next delimiter. */
const FILLER = [CR, LF, SPACE, TAB, 0];

const decoder = new TextDecoder();

class Part implements MultipartPart {
  constructor(readonly headers: Headers, readonly body: Uint8Array<ArrayBuffer>) {}

  text(): string {
    return decoder.decode(this.body);
  }
}

/** What the parser reads next. A "sized" body has a Content-Length, and a "gap" follows it. */
type Stage = "preamble" | "headers" | "body" | "sized" | "gap" | "done";

/** Parses one multipart body. It holds one part and the last chunk at most. */
export class MultipartParser {
  readonly #delimiter: Delimiter;
  readonly #limit: number;
  readonly #input = new ByteBuffer();
  #isFinal = false;
  #stage: Stage = "preamble";
  /** How much of the input this stage has dealt with. */
  #scanned = 0;
  // The part so far.
  #lines: string[] = [];
  #lineStart = 0;
  #headers = new Headers();
  #length = 0;
  /** Where lines end in a bare LF, a CR before the delimiter is the body's last byte. */
  #usesCr = false;
  #finished: MultipartPart | undefined;

  constructor(boundary: string, limit: number) {
    this.#delimiter = new Delimiter(boundary);
    this.#limit = limit;
  }

  /** Whether the last part has been given. */
  get isDone(): boolean {
    return this.#stage === "done";
  }

  push(chunk: Uint8Array): void {
    this.#input.append(chunk);
  }

  /** Says that no more bytes will come. */
  end(): void {
    this.#isFinal = true;
  }

  /** The next part; undefined if that takes more bytes, or after the last. */
  next(): MultipartPart | undefined {
    while (this.#finished === undefined && !this.isDone) {
      if (this.#step(this.#input.bytes)) continue;
      if (!this.#isFinal) return undefined;
      this.#endEarly();
    }
    const part = this.#finished;
    this.#finished = undefined;
    return part;
  }

  /** Parses a little further. Returns false if that needs more bytes. */
  #step(bytes: Uint8Array): boolean {
    if (this.#stage === "preamble") return this.#skipPreamble(bytes);
    if (this.#stage === "headers") return this.#readHeaderLine(bytes);
    if (this.#stage === "body") return this.#readBody(bytes);
    if (this.#stage === "sized") return this.#readSizedBody(bytes);
    return this.#skipGap(bytes);
  }

  #skipPreamble(bytes: Uint8Array): boolean {
    const line = this.#findDelimiter(bytes);
    this.#checkSkipped();
    return line !== undefined && this.#pass(bytes, line);
  }

  #readHeaderLine(bytes: Uint8Array): boolean {
    const start = this.#lineStart;
    const line = this.#delimiter.match(bytes, start, this.#isFinal);
    if (line === "undecided") return false;
    if (line !== undefined) {
      // Without headers this is a boundary sent twice: after one part and before the next.
      if (start > 0) this.#finished = new Part(parseHeaders(this.#lines), new Uint8Array(0));
      return this.#pass(bytes, line);
    }
    const lf = bytes.indexOf(LF, this.#scanned);
    this.#scanned = lf < 0 ? bytes.length : lf + 1;
    if (this.#scanned > MAX_HEADER_BYTES) throw headersTooLarge();
    if (lf < 0) return false;
    const end = bytes[lf - 1] === CR ? lf - 1 : lf;
    this.#usesCr ||= end < lf;
    this.#lineStart = lf + 1;
    if (end > start) {
      this.#lines.push(toByteString(bytes.subarray(start, end)));
      return true;
    }
    this.#headers = parseHeaders(this.#lines);
    const length = declaredLength(this.#headers);
    this.#checkSize(this.#length = length ?? 0);
    return this.#enter(length === undefined ? "body" : "sized", lf + 1);
  }

  #readBody(bytes: Uint8Array): boolean {
    const line = this.#findDelimiter(bytes);
    // The line end before a delimiter belongs to the delimiter.
    const hasCr = line === undefined || (this.#usesCr && bytes[this.#scanned - 2] === CR);
    const size = Math.max(0, this.#scanned - (hasCr ? 2 : 1));
    this.#checkSize(size);
    if (line === undefined) return false;
    this.#finished = new Part(this.#headers, bytes.slice(0, size));
    return this.#pass(bytes, line);
  }

  #readSizedBody(bytes: Uint8Array): boolean {
    if (bytes.length < this.#length) return false;
    this.#finished = new Part(this.#headers, bytes.slice(0, this.#length));
    return this.#enter("gap", this.#length);
  }

  #skipGap(bytes: Uint8Array): boolean {
    while (this.#scanned < bytes.length && FILLER.includes(bytes[this.#scanned])) this.#scanned++;
    this.#checkSkipped();
    if (this.#scanned === bytes.length) return false;
    const line = this.#delimiter.match(bytes, this.#scanned, this.#isFinal);
    if (line !== undefined) return line !== "undecided" && this.#pass(bytes, line);
    throw malformed(`no boundary follows a part's Content-Length of ${this.#length} bytes`);
  }

  /** Moves `#scanned` to the first line that is a delimiter or may become one, else to the end. */
  #findDelimiter(bytes: Uint8Array): DelimiterLine | undefined {
    while (this.#scanned < bytes.length) {
      if (this.#scanned === 0 || bytes[this.#scanned - 1] === LF) {
        const line = this.#delimiter.match(bytes, this.#scanned, this.#isFinal);
        if (line !== undefined) return line === "undecided" ? undefined : line;
      }
      const from = this.#delimiter.skip(bytes, this.#scanned);
      this.#scanned = bytes.indexOf(LF, from) + 1 || bytes.length;
    }
  }

  #pass(bytes: Uint8Array, line: DelimiterLine): true {
    this.#usesCr = bytes[line.end - 2] === CR;
    this.#lines = [];
    return this.#enter(line.isClosing ? "done" : "headers", line.end);
  }

  #enter(stage: Stage, consumed: number): true {
    this.#input.skip(consumed);
    this.#scanned = this.#lineStart = 0;
    this.#stage = stage;
    return true;
  }

  /** An endless stream has no closing delimiter, so it may end anywhere between two parts. */
  #endEarly(): void {
    const isBlank = this.#input.bytes.every((byte) => FILLER.includes(byte));
    const isInBody = this.#stage === "sized" ||
      (this.#stage === "body" && (this.#lines.length > 0 || !isBlank));
    if (isBlank && !isInBody) this.#stage = "done";
    else if (this.#stage === "preamble") throw malformed("its boundary never appears in it");
    else throw malformed("it ends in the middle of a part");
  }

  #checkSize(size: number): void {
    if (size > this.#limit) throw tooLarge("a part", this.#limit);
  }

  #checkSkipped(): void {
    const limit = Math.max(this.#limit, MAX_HEADER_BYTES);
    if (this.#scanned > limit) throw tooLarge("what comes before a boundary", limit);
  }
}

function malformed(reason: string): SyntaxError {
  return new SyntaxError(`Cannot read the multipart body: ${reason}`);
}

function tooLarge(what: string, limit: number): SizeLimitError {
  return new SizeLimitError(
    `Cannot read the multipart body: ${what} is over ${limit} bytes; raise partLimit`,
  );
}
