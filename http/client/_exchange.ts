import { show } from "../../_internal/check.ts";
import { type FetchClient, fetchClient, portableFetch } from "../../_internal/runtime/fetch.ts";
import {
  locate,
  outside,
  suspend,
  type WaitOptions,
  type WaitTarget,
  withFixedDeadline,
} from "../../service/_core/mod.ts";
import { readRefusal } from "../_refusal_body.ts";
import { ResponseError } from "../response_error.ts";
import { BodyReader } from "./_body_reader.ts";
import type { HttpRequestOptions } from "./request_options.ts";

/** One request and its response. `close()` frees all that they hold, at whatever stage. */
export class ClientExchange implements WaitTarget {
  readonly #url: string;
  readonly #controller = new AbortController();
  #client: FetchClient | undefined;
  #response: Response | undefined;
  #reader: BodyReader | undefined;
  /** When the latest wait times out. */
  #deadline: number | undefined;

  constructor(url: string | URL, private readonly options: HttpRequestOptions) {
    this.#url = String(url);
  }

  /** The request, without its credentials and its query, which may hold some too. */
  get about(): string {
    const { protocol, host, pathname } = new URL(this.#url);
    const address = host === "" ? protocol : `${protocol}//${host}${pathname}`;
    return `${String(this.options.method ?? "GET").toUpperCase()} ${address}`;
  }

  /** Aborted by `close()`. */
  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /**
   * Runs `work` outside any fiber, and waits for it under `name`. If it fails or the wait is
   * withdrawn, the exchange is closed. The caller has checked `earlyRejection()`.
   */
  wait<T>(name: string, options: WaitOptions, work: () => Promise<T>): Promise<T> {
    const wait = suspend<T>({ name, isExternal: true }, options, this);
    if (!wait.isOpen) return wait.promise;
    this.#deadline = withFixedDeadline(options)!.deadline as number;
    outside(async () => {
      try {
        wait.wake(await work());
      } catch (error) {
        this.close(error);
        if (wait.isOpen) wait.fail(locate(error, this.about));
      }
    });
    return wait.promise;
  }

  withdrawn(reason: unknown): void {
    this.close(reason);
  }

  /** Sends the request, and resolves with the head of the response. */
  async send(): Promise<Response> {
    const { signal, options } = this;
    signal.throwIfAborted();
    if (options.caCerts?.length) this.#client = fetchClient(options.caCerts);
    const init = { ...options, signal, ...this.#client?.init };
    const response = this.#response = await portableFetch(this.#url, init);
    if (signal.aborted) this.close();
    signal.throwIfAborted();
    return response;
  }

  /** The next chunk of the response's body, valid until the next call; undefined at its end, and once closed. */
  async read(): Promise<Uint8Array | undefined> {
    const body = this.#response?.body;
    return body ? await (this.#reader ??= new BodyReader(body)).read() : undefined;
  }

  /** Rejects with the error for a response that the call cannot use, and the start of its body. */
  async refuse(action: string, remedy: string): Promise<never> {
    const response = this.#response!;
    const type = response.headers.get("content-type");
    const content = type === null ? "no Content-Type" : `Content-Type ${show(type)}`;
    throw new ResponseError(
      `Cannot ${action}: the server answered ${response.status} with ${content}; ${remedy}`,
      response,
      await readRefusal(() => this.read(), this.#deadline),
    );
  }

  /** Like `close()`, after the whole response. Only an upload or a client can be left to end. */
  finish(): void {
    if (this.options.body != null || this.#client !== undefined) this.close();
  }

  /** Drops the connection, unless the response was read to its end and it can serve another. */
  close(reason?: unknown): void {
    const unread = this.#response?.bodyUsed ? undefined : this.#response?.body;
    // Cancelling a failed body rejects with an error that its reader has already seen.
    (this.#reader ?? unread)?.cancel().catch(() => {});
    // Aborting also ends an upload. Passing null avoids the cost of making an AbortError.
    this.#controller.abort(reason ?? null);
    this.#client?.close();
    this.#response = this.#reader = this.#client = undefined;
  }
}
