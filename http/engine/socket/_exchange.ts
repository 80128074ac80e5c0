import type { Buffer } from "node:buffer";
import type { IncomingMessage, ServerResponse } from "node:http";
import type { Exchange, RawInput, SocketEvents, Upgrade, UpgradeSettings } from "../_driver.ts";
import { declaredLength, hijack, readBody } from "./_streams.ts";
import { accept } from "./_ws_transport.ts";

/** Matches a Host header that cannot smuggle a path or credentials into the URL. */
const HOST = /^[^/\\?#@]+$/;

/**
 * A request whose signal aborts if the client leaves. The signal is costly, so it is made lazily.
 */
class NodeRequest extends Request {
  readonly #outgoing: ServerResponse | undefined;
  #signal: AbortSignal | undefined;

  constructor(url: string, init: RequestInit | undefined, outgoing: ServerResponse | undefined) {
    super(url, init);
    this.#outgoing = outgoing;
  }

  override get signal(): AbortSignal {
    if (this.#signal !== undefined) return this.#signal;
    const controller = new AbortController();
    const check = () => this.#outgoing!.writableEnded || controller.abort();
    if (this.#outgoing?.req.socket.destroyed) check();
    else this.#outgoing?.once("close", check);
    return this.#signal = controller.signal;
  }
}

/** A request of `node:http`. */
export class NodeExchange implements Exchange {
  readonly method: string;
  readonly url: string;
  protected readonly incoming: IncomingMessage;
  readonly #outgoing: ServerResponse | undefined;
  #request: Request | undefined;
  #bodyError: Error | undefined;
  /** Whether the client waits for "100 Continue" before it sends the body. */
  expectsContinue = false;

  constructor(incoming: IncomingMessage, scheme: string, outgoing?: ServerResponse) {
    this.incoming = incoming;
    this.#outgoing = outgoing;
    this.method = incoming.method!;
    this.url = urlOf(incoming, scheme);
  }

  get request(): Request {
    return this.#request ??= this.#makeRequest();
  }

  #makeRequest(): Request {
    const { method, incoming } = this;
    const body = method === "GET" || method === "HEAD" ? null : this.#makeBody();
    const request = new NodeRequest(
      this.url,
      method === "GET" ? undefined : { method, body },
      this.#outgoing,
    );
    const { headers } = request;
    const fields = incoming.rawHeaders;
    for (let i = 0; i < fields.length; i += 2) headers.append(fields[i], fields[i + 1]);
    return request;
  }

  #makeBody(): BodyInit | null {
    const { incoming, bodyLength } = this;
    if (bodyLength === 0) return null;
    if (incoming.readableLength === bodyLength) return incoming.read();
    const outgoing = this.#outgoing!;
    return readBody(
      incoming,
      () => this.expectsContinue && !outgoing.headersSent && outgoing.writeContinue(),
      (cause) => this.#bodyError = new Error("The client broke off its request", { cause }),
    );
  }

  get remoteAddr(): Deno.NetAddr {
    const { remoteAddress = "", remotePort = 0 } = this.incoming.socket;
    return { transport: "tcp", hostname: remoteAddress, port: remotePort };
  }

  get bodyLength(): number | undefined {
    // The body of a request that has taken the connection is part of the raw input.
    return this.#outgoing === undefined ? 0 : declaredLength(this.incoming);
  }

  isClientFault(error: unknown): boolean {
    return error !== undefined && error === this.#bodyError;
  }
}

/** A request whose socket `node:http` has handed over. `head` has the bytes after its headers. */
export class DetachedExchange extends NodeExchange {
  readonly #head: Buffer;
  isTaken = false;

  constructor(incoming: IncomingMessage, scheme: string, head: Buffer) {
    super(incoming, scheme);
    this.#head = head;
  }

  upgrade(settings: UpgradeSettings, events: SocketEvents): Upgrade | undefined {
    this.isTaken = true;
    const transport = accept(this.incoming, this.#head, settings, events);
    return transport && { response: new Response(null, { status: 101 }), transport };
  }

  hijack(output: ReadableStream<Uint8Array>): RawInput {
    this.isTaken = true;
    return hijack(this.incoming.socket, this.#head, output);
  }
}

export function urlOf(
  { url = "", headers: { host = "localhost" } }: IncomingMessage,
  scheme: string,
): string {
  if (/^https?:\/\//.test(url)) return url;
  // The empty string does not parse as a URL, so the server answers 400.
  return HOST.test(host) ? `${scheme}://${host}${url === "*" ? "/*" : url}` : "";
}
