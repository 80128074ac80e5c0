import { isServedRequest, muteAbortWarning } from "../../_internal/runtime/request.ts";
import { lookAhead, streamedBodyOf } from "../../_internal/runtime/response.ts";
import { copyResponse } from "../_fetched_response.ts";
import { abandon, discard } from "../_responses.ts";
import { WatchedBody } from "../_watched_body.ts";
import type { Exchange, OnSent } from "../engine/_driver.ts";
import { upgradeRequest, validUrlOf } from "../engine/deno/mod.ts";
import type { NetAddress } from "../net_address.ts";

/** The address of a client that has none. */
export function localAddress(): NetAddress {
  return { transport: "tcp", hostname: "127.0.0.1", port: 0 };
}

/**
 * A request that came through `server.fetch`, from a caller who does not tell when the response has
 * gone. The caller is its client, and leaves by aborting the request, by being interrupted, or by
 * cancelling the body.
 */
export class LocalExchange implements Exchange {
  readonly upgrade: Exchange["upgrade"];
  readonly method: string;
  readonly url: string;
  readonly bodyLength: number | undefined;
  /** Settles once it is known whether the body is in memory, and so counts as sent already. */
  lookingAhead: Promise<unknown> | undefined;
  readonly #info: { readonly remoteAddr: NetAddress } | undefined;
  #hasLeft = false;
  #onLeft: (() => void) | undefined;
  #onSent: OnSent | undefined;
  #isDelivered = false;
  #body: WatchedBody | undefined;

  constructor(readonly request: Request, info: { readonly remoteAddr: NetAddress } | undefined) {
    const isServed = isServedRequest(request);
    this.#info = info;
    this.method = request.method;
    this.url = isServed ? validUrlOf(request) : request.url;
    if (isServed && info !== undefined) {
      this.upgrade = (...args) => upgradeRequest(request, ...args);
    }
    // No engine enforces this request's Content-Length, so the bytes of every body are counted.
    this.bodyLength = request.body === null ? 0 : undefined;
  }

  get remoteAddr(): NetAddress {
    return this.#info?.remoteAddr ?? localAddress();
  }

  discardBody(rest: ReadableStream<Uint8Array>): void {
    rest.cancel().catch(() => {});
  }

  isClientFault(): boolean {
    return false;
  }

  whenLeft(callback: () => void): void {
    muteAbortWarning(this.request);
    const { signal } = this.request;
    this.#onLeft = callback;
    if (this.#hasLeft || signal.aborted) this.withdrawn();
    else signal.addEventListener("abort", this.withdrawn);
  }

  whenSent(callback: OnSent): void {
    if (this.#isDelivered) callback(!this.#hasLeft);
    else this.#onSent = callback;
  }

  /** The caller no longer waits for the response. */
  readonly withdrawn = (): void => {
    this.#hasLeft = true;
    this.#onLeft?.();
    this.#body?.abort(this.request.signal.reason);
  };

  /** The response as the caller gets it. Its body is watched only if the request needs its end. */
  deliver(response: Response): Response {
    const body = this.#onSent === undefined ? null : streamedBodyOf(response);
    this.#isDelivered = true;
    if (this.method === "HEAD") {
      discard(response);
      response = copyResponse(response, null);
    } else if (this.#hasLeft && body !== null) abandon(body.getReader());
    else if (this.#hasLeft) discard(response);
    else if (body !== null) {
      const ahead = lookAhead?.(body);
      this.lookingAhead = ahead?.whole.then((whole) => whole && this.#sent(true));
      const watched = this.#body = new WatchedBody(ahead?.resume() ?? body, {
        onEnd: (): void => this.#sent(watched.isComplete, watched.error),
      });
      return copyResponse(response, watched.stream);
    }
    this.#sent(!this.#hasLeft);
    return response;
  }

  #sent(isComplete: boolean, error?: unknown): void {
    const callback = this.#onSent;
    this.#onSent = this.#body = undefined;
    if (this.#onLeft) this.request.signal.removeEventListener("abort", this.withdrawn);
    callback?.(isComplete, error);
  }
}
