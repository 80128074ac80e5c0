import type { WaitOptions } from "../../service/_core/mod.ts";

/** Options for either end of a WebSocket. */
export interface WebSocketOptions {
  /** Subprotocols, best first. A server picks the first of its own that the client offers. */
  protocols?: string[];
  /** Bytes in one received message. Default 16 MiB; a larger one closes the socket with 1009. */
  messageLimit?: number;
  /** As `setIdleTimeout`. Default: none. */
  idleTimeout?: number;
  /** As `setKeepalivePings`. Default false. */
  keepalivePings?: boolean;
}

/**
 * Either end of a WebSocket. Reads give all that arrived, then throw WebSocketClosedError;
 * iteration just ends. Disposing it closes it.
 */
export interface WebSocketConnection
  extends AsyncIterable<string | Uint8Array<ArrayBuffer>>, AsyncDisposable {
  /** Waits for the next message. An interrupted call takes none, and the socket stays open. */
  receive(options?: WaitOptions): Promise<string | Uint8Array<ArrayBuffer>>;
  /** As `receive`, with a binary message decoded as UTF-8. */
  getString(options?: WaitOptions): Promise<string>;
  /**
   * As `receive`, with a text message encoded as UTF-8. A message over `maxSize` is dropped and
   * throws SizeLimitError; the socket stays open.
   */
  getBytes(options?: WaitOptions & { maxSize?: number }): Promise<Uint8Array<ArrayBuffer>>;
  /** Sends a text message, waiting while the peer is behind. An interrupted call sends nothing. */
  sendString(text: string, options?: WaitOptions): Promise<void>;
  /** As `sendString`, for a binary message. Once it has resolved, the bytes may be reused. */
  sendBytes(bytes: Uint8Array, options?: WaitOptions): Promise<void>;
  /** A read that hears nothing for this long throws TimeoutError and closes the socket. */
  setIdleTimeout(ms: number): void;
  /**
   * Pings after half the idle timeout (30,000 if none is set); a pong counts as hearing from the
   * peer. The default engine can do this only on a server, and only from before the first wait.
   */
  setKeepalivePings(enabled: boolean): void;
  /** Closes (default 1000), and waits up to 5 s for the peer to agree. It is never interrupted. */
  close(code?: number, reason?: string): Promise<void>;
  /** The code and reason of whichever side closed first. It never rejects. */
  readonly closed: Promise<{ code: number; reason: string }>;
  /** The subprotocol agreed on, or "". */
  readonly protocol: string;
}
