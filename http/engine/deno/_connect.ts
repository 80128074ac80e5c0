import { openWebSocket } from "../../../_internal/runtime/websocket.ts";
import type { ConnectSettings, SocketEvents, SocketTransport } from "../_driver.ts";
import { NativeTransport } from "./_native_transport.ts";
import { StreamTransport, WebSocketStream } from "./_stream_transport.ts";

/** Opens a client on `WebSocketStream`, which can pause, or else on `WebSocket`. */
export function connect(
  url: URL,
  settings: ConnectSettings,
  events: SocketEvents,
): SocketTransport {
  // WebSocketStream takes neither certificates nor a URL's credentials.
  const isPlain = settings.caCerts === undefined && url.username + url.password === "";
  return WebSocketStream !== undefined && isPlain
    ? new StreamTransport(url, settings, events)
    : new NativeTransport(openWebSocket(url, settings), events, "client");
}
