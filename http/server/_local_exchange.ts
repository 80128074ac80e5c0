import type { Exchange } from "../engine/_driver.ts";

/** A request that came through `server.fetch`, with no connection behind it. */
export class LocalExchange implements Exchange {
  readonly remoteAddr: Deno.NetAddr = { transport: "tcp", hostname: "127.0.0.1", port: 0 };
  readonly method: string;
  readonly url: string;
  readonly bodyLength: number | undefined;

  constructor(readonly request: Request) {
    this.method = request.method;
    this.url = request.url;
    // No engine enforces this request's Content-Length, so the bytes of every body are counted.
    this.bodyLength = request.body === null ? 0 : undefined;
  }

  discardBody(rest: ReadableStream<Uint8Array>): void {
    rest.cancel().catch(() => {});
  }

  isClientFault(): boolean {
    return false;
  }
}
