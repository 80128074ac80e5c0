// The event stream format of the WHATWG HTML standard. It works on bytes, so that the limit is
// exact; every delimiter is ASCII, so decoding field by field gives the same text.
import { SizeLimitError } from "../errors.ts";
import { ByteBuffer } from "./_byte_buffer.ts";
import { COLON, CR, LF, SPACE, startsWith, toByteString } from "./_bytes.ts";
import type { ServerSentEvent } from "./server_sent_event.ts";

const BOM = Uint8Array.of(0xef, 0xbb, 0xbf);
const NEWLINE = Uint8Array.of(LF);
const LONGEST_NAME = "event".length;
/** What a line may hold besides a value of the limit's size. */
const LINE_OVERHEAD = BOM.length + "event: ".length;

const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

/** What a client keeps from one connection to the next. */
export interface SseState {
  /** Undefined until the server has sent one. */
  lastEventId?: string;
  retry?: number;
}

/** Parses the bytes of one connection. An event that they leave unfinished is never given. */
export class SseParser {
  readonly #limit: number;
  readonly #state: SseState;
  readonly #input = new ByteBuffer();
  /** How much of the input is known to have no line end. */
  #scanned = 0;
  #isFirstLine = true;
  #followsCr = false;
  // The event so far. Each line of its data is followed by LF.
  readonly #data = new ByteBuffer();
  #type = "";
  #id: string | undefined;
  #retry: number | undefined;

  constructor(limit: number, state: SseState = {}) {
    this.#limit = limit;
    this.#state = state;
    this.#id = state.lastEventId;
  }

  push(chunk: Uint8Array): void {
    this.#input.append(chunk);
  }

  /** The next event, or undefined if that takes more bytes. */
  next(): ServerSentEvent | undefined {
    for (let line; (line = this.#nextLine()) !== undefined;) {
      if (line.length > 0) this.#readField(line);
      else {
        const event = this.#dispatch();
        if (event !== undefined) return event;
      }
    }
  }

  #nextLine(): Uint8Array | undefined {
    const input = this.#input;
    // A CR ends its line at once, as the LF that may belong to it can be a long time coming.
    if (this.#followsCr && input.length > 0) {
      this.#followsCr = false;
      if (input.bytes[0] === LF) input.skip(1);
    }
    const { bytes } = input;
    let end = this.#scanned;
    while (end < bytes.length && bytes[end] !== LF && bytes[end] !== CR) end++;
    if (end > this.#limit + LINE_OVERHEAD) throw this.#tooLarge();
    if (end === bytes.length) return void (this.#scanned = end);
    this.#scanned = 0;
    this.#followsCr = bytes[end] === CR;
    input.skip(end + 1);
    const start = this.#isFirstLine && startsWith(bytes, 0, BOM) ? BOM.length : 0;
    this.#isFirstLine = false;
    return bytes.subarray(start, end);
  }

  #readField(line: Uint8Array): void {
    let colon = line.indexOf(COLON);
    if (colon < 0) colon = line.length;
    if (colon > LONGEST_NAME) return;
    const value = line.subarray(line[colon + 1] === SPACE ? colon + 2 : colon + 1);
    switch (toByteString(line.subarray(0, colon))) {
      case "data":
        if (this.#data.length + value.length > this.#limit) throw this.#tooLarge();
        this.#data.append(value);
        this.#data.append(NEWLINE);
        break;
      case "event":
        this.#type = decoder.decode(value);
        break;
      case "id":
        if (!value.includes(0)) this.#id = decoder.decode(value);
        break;
      case "retry": {
        const digits = decoder.decode(value);
        if (!/^\d+$/.test(digits)) break;
        this.#state.retry = this.#retry = Math.min(Number(digits), Number.MAX_SAFE_INTEGER);
      }
    }
  }

  #dispatch(): ServerSentEvent | undefined {
    let event: ServerSentEvent | undefined;
    if (this.#data.length > 0) {
      event = { data: decoder.decode(this.#data.bytes.subarray(0, -1)) };
      if (this.#type !== "") event.event = this.#type;
      if (this.#id) event.id = this.#id;
      if (this.#retry !== undefined) event.retry = this.#retry;
    }
    this.#state.lastEventId = this.#id;
    this.#data.skip(this.#data.length);
    this.#type = "";
    this.#retry = undefined;
    return event;
  }

  #tooLarge(): SizeLimitError {
    return new SizeLimitError(
      `Cannot read the event stream: an event is over ${this.#limit} bytes; raise eventLimit`,
    );
  }
}
