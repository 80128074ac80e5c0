import { fetchClient, withoutCredentials } from "../../../_internal/runtime/fetch.ts";
import { deno } from "../../../_internal/runtime/host.ts";
import type { ConnectSettings, SocketEvents, SocketTransport } from "../_driver.ts";
import { NativeTransport } from "./_native_transport.ts";
import { StreamTransport, WebSocketStream } from "./_stream_transport.ts";

/** Opens a client on `WebSocketStream`, which can pause, or else on `WebSocket`. */
export function connect(
  url: URL,
  settings: ConnectSettings,
  events: SocketEvents,
): SocketTransport {
  const { protocols, headers, caCerts } = settings;
  // WebSocketStream takes neither certificates nor a URL's credentials.
  if (
    WebSocketStream !== undefined && caCerts === undefined && url.username + url.password === ""
  ) {
    return new StreamTransport(url, settings, events);
  }
  const client = caCerts && fetchClient(caCerts, { http2: false });
  try {
    const socket = new WebSocket(deno ? url : withoutCredentials(url, headers), {
      protocols,
      headers: Object.fromEntries(headers),
      ...client?.init,
    });
    for (const type of ["open", "error"]) {
      socket.addEventListener(type, () => client?.close());
    }
    return new NativeTransport(socket, events, "client");
  } catch (error) {
    client?.close();
    throw error;
  }
}
