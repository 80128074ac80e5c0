import type { Buffer } from "node:buffer";
import type { IncomingMessage, ServerResponse } from "node:http";
import { createResponse } from "../../../_internal/runtime/response.ts";
import { hasCause } from "../../_expected_errors.ts";
import { incomingRequest } from "../../_incoming_request.ts";
import type { NetAddress } from "../../net_address.ts";
import type {
  Exchange,
  OnSent,
  RawInput,
  SocketEvents,
  Upgrade,
  UpgradeSettings,
} from "../_driver.ts";
import { isValidHost } from "../_host.ts";
import type { Connection, Pending } from "./_connection.ts";
import { RequestBody } from "./_request_body.ts";
import { hijack, linger } from "./_streams.ts";
import { accept } from "./_ws_transport.ts";

const NO_BYTES = new Uint8Array();

/** A request of `node:http`. */
export class NodeExchange implements Exchange, Pending {
  readonly method: string;
  readonly url: string;
  readonly incoming: IncomingMessage;
  readonly connection: Connection;
  outgoing: ServerResponse | undefined;
  /** Set if the client waits for "100 Continue" before it sends the body. */
  continueOn: ServerResponse | undefined;
  hasBegunResponse = false;
  #request: Request | undefined;
  #body: RequestBody | undefined;
  #controller: AbortController | undefined;
  /** Undefined until the response has gone, or the connection has closed. */
  #isComplete: boolean | undefined;
  #onEnd: OnSent[] | undefined;

  constructor(incoming: IncomingMessage, connection: Connection) {
    this.incoming = incoming;
    this.connection = connection;
    this.method = incoming.method!;
    this.url = urlOf(incoming);
  }

  get request(): Request {
    return this.#request ??= this.#makeRequest();
  }

  #makeRequest(): Request {
    const { method, incoming } = this;
    const body = method === "GET" || method === "HEAD" ? null : this.#makeBody();
    const init = method === "GET" ? undefined : { method, body };
    const request = incomingRequest(this.url, init, this);
    const { headers } = request;
    const fields = incoming.rawHeaders;
    for (let i = 0; i < fields.length; i += 2) headers.append(fields[i], fields[i + 1]);
    // Several Cookie headers are joined with semicolons, which `node:http` has done.
    const { cookie } = incoming.headers;
    if (cookie?.includes(";")) headers.set("cookie", cookie);
    return request;
  }

  #makeBody(): BodyInit {
    const { incoming, bodyLength } = this;
    // Such a method has a body on the default engine too, even if that is empty.
    if (bodyLength === 0) return NO_BYTES;
    if (incoming.readableLength === bodyLength) return incoming.read(bodyLength);
    this.#body = new RequestBody(incoming, () => this.#askForBody());
    return this.#body.stream;
  }

  #askForBody(): void {
    const outgoing = this.continueOn;
    if (outgoing === undefined || outgoing.headersSent) return;
    // Behind a pipelined response, `node:http` could put the line in the middle of this one.
    if (outgoing.socket) outgoing.writeContinue();
    else outgoing.once("socket", () => this.#askForBody());
  }

  /** The request's signal, which aborts if the connection closes before the response has gone. */
  get signal(): AbortSignal {
    const controller = this.#controller ??= new AbortController();
    if (this.#isComplete === false) controller.abort();
    return controller.signal;
  }

  get remoteAddr(): NetAddress {
    return { ...this.connection.remoteAddr };
  }

  get bodyLength(): number | undefined {
    // A `Request` with one of these methods has no body, whatever the client has sent.
    return this.method === "GET" || this.method === "HEAD" ? 0 : this.#sentLength;
  }

  get #sentLength(): number | undefined {
    const { headers } = this.incoming;
    return headers["transfer-encoding"] ? undefined : Number(headers["content-length"] ?? 0);
  }

  get hasWholeBody(): boolean {
    return this.incoming.complete;
  }

  isClientFault(error: unknown): boolean {
    // A `fetch` that was passing the body on keeps only the error's text.
    const broken = this.#body?.clientError;
    return broken !== undefined && hasCause(error, (it) => it.message.includes(broken.message));
  }

  discardBody(rest: ReadableStream<Uint8Array>): void {
    rest.cancel().catch(() => {});
  }

  whenLeft(callback: () => void): void {
    this.whenSent((isComplete) => isComplete || callback());
  }

  whenSent(callback: OnSent): void {
    if (this.#isComplete === undefined) (this.#onEnd ??= []).push(callback);
    else callback(this.#isComplete);
  }

  drop(): void {
    if (this.#isComplete === undefined) this.connection.reset();
  }

  /** Disposes of what is left of the body. Called when all of the response has been written. */
  answered(): void {
    const { incoming } = this;
    this.#body?.answered();
    if (!incoming.complete && this.#sentLength !== 0) linger(incoming, this.connection.socket);
  }

  end(isComplete: boolean, error?: unknown): void {
    if (this.#isComplete !== undefined) return;
    this.#isComplete = isComplete;
    if (!isComplete) this.#controller?.abort();
    if (this.#onEnd !== undefined) {
      for (const callback of this.#onEnd) {
        callback(isComplete, error);
      }
    }
  }
}

/** A request whose socket `node:http` has handed over. `head` has the bytes after its headers. */
export class DetachedExchange extends NodeExchange {
  readonly #head: Buffer;
  isTaken = false;

  constructor(incoming: IncomingMessage, connection: Connection, head: Buffer) {
    super(incoming, connection);
    this.#head = head;
  }

  /** Its body is part of the raw input, and nothing is left to dispose of. */
  override answered(): void {}

  override get bodyLength(): number {
    return 0;
  }

  upgrade(settings: UpgradeSettings, events: SocketEvents): Upgrade | undefined {
    this.isTaken = this.connection.isWebSocket = true;
    const transport = accept(this.incoming, this.#head, settings, events);
    return transport && { response: createResponse(null, { status: 101 }), transport };
  }

  hijack(output: ReadableStream<Uint8Array>): RawInput {
    this.isTaken = true;
    return hijack(this.connection, this.#head, output);
  }
}

/** A request's absolute URL, or "" if it has none, to which the server answers 400. */
export function urlOf(incoming: IncomingMessage): string {
  const { url: target = "", method, headers, rawHeaders, socket } = incoming;
  const host = headers.host || `localhost:${socket.localPort}`;
  if (!isValidHost(host) || hasSecondHost(rawHeaders)) return "";
  const scheme = "encrypted" in socket ? "https" : "http";
  if (target.startsWith("/")) return `${scheme}://${host}${target}`;
  if (target === "*" && method === "OPTIONS") return `${scheme}://${host}/*`;
  return /^https?:\/\//i.test(target) ? target : "";
}

/** `node:http` shows only the first of several Host headers. */
function hasSecondHost(fields: string[]): boolean {
  let count = 0;
  for (let i = 0; i < fields.length; i += 2) {
    if (fields[i].length === 4 && fields[i].toLowerCase() === "host") count++;
  }
  return count > 1;
}
