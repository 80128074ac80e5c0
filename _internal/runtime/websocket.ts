// What the default engine needs from the runtime's own WebSocket, beyond the web standard.
import { fetchClient, withoutCredentials } from "./fetch.ts";
import { deno, denoCore, denoIsBefore, IS_BUN, IS_NODE, requireDeno } from "./host.ts";
import { type Fields, symbolOf } from "./symbols.ts";
import { type Dispatcher, type Handler, intercepting } from "./undici.ts";

/** What Node's WebSocket keeps to itself, as seen from its dispatcher. */
interface Handshake {
  wire?: { destroy(): void };
  failure?: string;
}

const handshakes = new WeakMap<object, Handshake>();

export function openWebSocket(
  url: URL,
  settings: { protocols: string[]; headers: Headers; caCerts: string[] | undefined },
): WebSocket {
  const { protocols, headers, caCerts } = settings;
  if (denoIsBefore("2.7") && caCerts === undefined && headers.keys().next().done) {
    // The oldest of these take nothing but the protocols.
    return new WebSocket(url, protocols);
  }
  requireDeno(caCerts ? "2.6" : "2.5", "connect a WebSocket with headers or caCerts");
  const client = caCerts && fetchClient(caCerts, { http2: false });
  try {
    const target = deno === undefined ? withoutCredentials(url, headers) : url;
    const init: { dispatcher?: Dispatcher; protocols: string[]; headers: HeadersInit } = {
      protocols,
      headers: Object.fromEntries(headers),
      ...client?.init,
    };
    const handshake: Handshake = {};
    if (IS_NODE) {
      init.dispatcher = intercepting((handler) => watch(handler, handshake), init.dispatcher);
    }
    const socket = new WebSocket(target, init);
    if (init.dispatcher !== undefined) handshakes.set(socket, handshake);
    for (const type of ["open", "error"]) socket.addEventListener(type, () => client?.close());
    return socket;
  } catch (error) {
    client?.close();
    throw error;
  }
}

/** Each callback has two names, of which the second takes a controller before its arguments. */
function watch(handler: Handler, handshake: Handshake): void {
  const before = (names: string[], note: (...args: unknown[]) => void) =>
    names.forEach((name, skipped) => {
      const callback = handler[name];
      if (callback === undefined) return;
      handler[name] = function (...args) {
        note(...args.slice(skipped));
        return callback.apply(this, args);
      };
    });
  before(["onUpgrade", "onRequestUpgrade"], (_status, _headers, wire) => {
    handshake.wire = wire as Handshake["wire"];
  });
  before(["onHeaders", "onResponseStart"], (status) => {
    if (status as number >= 200) handshake.failure ??= `Invalid status code: ${status}`;
  });
  before(["onError", "onResponseError"], (error) => {
    const { message, code } = error as Error & { code?: string };
    handshake.failure ??= message || code;
  });
}

/** Why a WebSocket has failed, given its "error" event. The text has no URL. */
export function failureOf(socket: WebSocket, event: Event): string {
  const { message = "" } = event as ErrorEvent;
  return handshakes.get(socket)?.failure ??
    message.replace(/^WebSocket connection to '\S*' failed: /, "");
}

/** The status with which a server refused the handshake, if this failure is about one. */
export function refusalIn(failure: string): number | undefined {
  const status = /(?:Invalid|Expected 101) status code:? (\d{3})/.exec(failure)?.[1];
  return status === undefined ? undefined : Number(status);
}

/**
 * Frees a native WebSocket whose peer does not answer its close. The runtime would hold the
 * connection, and keep the process alive, for as long as the peer does.
 */
export function dropSocket(socket: object): void {
  if (IS_BUN) return (socket as { terminate?(): void }).terminate?.();
  if (deno === undefined) return handshakes.get(socket)?.wire?.destroy();
  const key = symbolOf(socket, "[[rid]]");
  const id = key && (socket as Fields)[key];
  if (typeof id === "number") denoCore<{ tryClose?(id: number): void }>()?.tryClose?.(id);
}
