import { show } from "../../_internal/check.ts";
import { TimeoutError, type WaitOptions } from "../../service/_core/mod.ts";
import { sleepFor } from "../../service/sleep.ts";
import { DEFAULT_TIMEOUT } from "../_default_timeout.ts";
import { toByteString } from "../streaming/_bytes.ts";
import { mediaTypeOf } from "../streaming/_media_type.ts";
import { SseParser, type SseState } from "../streaming/_sse_parser.ts";
import type { ServerSentEvent } from "../streaming/server_sent_event.ts";
import { ClientExchange } from "./_exchange.ts";
import type { Source } from "./_parsed_stream.ts";
import type { HttpRequestOptions } from "./request_options.ts";

const DEFAULT_RETRY = 1000;
/** Failed attempts double the delay up to this, unless the server has asked for more. */
const MAX_BACKOFF = 30_000;
/** What a server or its proxy answers while it restarts. A reconnection outlasts these. */
const PASSING_STATUSES = [502, 503, 504];

type Settings = HttpRequestOptions & {
  reconnect: boolean;
  eventLimit: number;
  idleTimeout: number;
};

/** The events of one URL, over as many connections as it takes. */
export class SseSource implements Source<ServerSentEvent> {
  readonly owner = "SseStream";
  readonly #url: string;
  readonly #settings: Settings;
  readonly #headers: Headers;
  readonly #state: SseState = {};
  #exchange: ClientExchange;
  /** The parser of the present connection, or undefined between two connections. */
  #parser: SseParser | undefined;
  #failedAttempts = 0;
  /** The milliseconds that the last answer's Retry-After asked for. */
  #retryAfter = 0;
  response!: Response;
  isDone = false;

  constructor(url: string | URL, settings: Settings) {
    this.#url = String(url);
    this.#settings = settings;
    const headers = this.#headers = new Headers(settings.headers);
    if (!headers.has("accept")) headers.set("accept", "text/event-stream");
    if (!headers.has("cache-control")) headers.set("cache-control", "no-cache");
    this.#exchange = this.#newExchange();
  }

  connect(options: WaitOptions): Promise<void> {
    const exchange = this.#exchange;
    return exchange.wait("connectSse", options, async () => {
      const response = await exchange.send();
      // 204 is how a server says that there is nothing more, and not to come back.
      if (response.status === 204) this.close();
      else if (this.response !== undefined && PASSING_STATUSES.includes(response.status)) {
        this.#retryAfter = retryAfterOf(response.headers);
        this.#failedAttempts++;
        return exchange.close();
      } else if (response.status !== 200 || mediaTypeOf(response.headers) !== "text/event-stream") {
        await exchange.refuse("read events", "expected 200 with text/event-stream");
      }
      this.response = response;
      this.#parser = new SseParser(this.#settings.eventLimit, this.#state);
      this.#failedAttempts = 0;
    });
  }

  take(): ServerSentEvent | undefined {
    return this.#parser?.next();
  }

  fill(): Promise<void> {
    return this.#parser === undefined ? this.#reconnect() : this.#read(this.#parser);
  }

  close(): void {
    this.isDone = true;
    this.#exchange.close();
  }

  #newExchange(): ClientExchange {
    return new ClientExchange(this.#url, { ...this.#settings, headers: this.#headers });
  }

  async #read(parser: SseParser): Promise<void> {
    const { reconnect, idleTimeout: timeout } = this.#settings;
    const exchange = this.#exchange;
    try {
      const name = "Waiting for more of the event stream";
      const chunk = await exchange.wait(name, { timeout }, () => exchange.read());
      if (chunk !== undefined) return parser.push(chunk);
    } catch (error) {
      if (!reconnect) throw error;
    }
    exchange.close();
    this.#parser = undefined;
    this.isDone ||= !reconnect;
  }

  async #reconnect(): Promise<void> {
    const { lastEventId, retry = DEFAULT_RETRY } = this.#state;
    if (lastEventId === "") this.#headers.delete("last-event-id");
    else if (lastEventId !== undefined) this.#headers.set("last-event-id", asHeader(lastEventId));
    const backoff = Math.min(Math.max(retry, 1) * 2 ** this.#failedAttempts, MAX_BACKOFF);
    const { signal } = this.#exchange = this.#newExchange();
    await sleepFor(Math.max(retry, backoff, this.#retryAfter), { signal });
    this.#retryAfter = 0;
    try {
      await this.connect({ timeout: this.#settings.timeout ?? DEFAULT_TIMEOUT });
    } catch (error) {
      // `fetch` reports a network failure as a TypeError. It cannot mean a bad request here,
      // because the same request has been sent before.
      if (!(error instanceof TypeError || error instanceof TimeoutError)) throw error;
      this.#failedAttempts++;
    }
  }
}

/** The delay in a Retry-After header, which has seconds or a date. It is 0 if that is invalid. */
function retryAfterOf(headers: Headers): number {
  const value = headers.get("retry-after") ?? "";
  if (/^\d+$/.test(value)) return +value * 1000;
  // A date is on the server's clock, so it is counted from the server's own Date where there is
  // one.
  const now = Date.parse(headers.get("date") ?? "") || Date.now();
  return (value.endsWith(" GMT") && Date.parse(value) - now) || 0;
}

function asHeader(id: string): string {
  const value = toByteString(new TextEncoder().encode(id));
  if (/^[\t -~\x80-\xff]*$/.test(value)) return value;
  throw new TypeError(
    `Cannot reconnect: the event id ${show(id)} has a control character, which no header can hold`,
  );
}
