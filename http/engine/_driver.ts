// The interface between an engine and the code that both engines share. An engine only moves bytes.
// Routes, limits, fibers and the order of a shutdown belong to the shared code.
import type { NetAddress } from "../net_address.ts";

/** Completes "Cannot …" in the errors for a server's settings. */
export const CREATE_SERVER = "create HttpServer";

/** Room for a burst of connections; the kernel may allow less. */
export const BACKLOG = 4_096;

/** What an engine implements. Users see it only wrapped in an `HttpEngine`. */
export interface Driver {
  /** Whether its listeners have `enableHijack`. */
  readonly canHijack: boolean;
  /** Starts a server. Throws at once if it cannot honour a setting or bind the address. */
  listen(settings: ListenSettings, callbacks: ListenerCallbacks): Listener;
  /** Starts a client's handshake. */
  connect(url: URL, settings: ConnectSettings, events: SocketEvents): SocketTransport;
  /** Throws if its WebSockets cannot receive a message of this many bytes. */
  checkMessageLimit?(action: string, messageLimit: number): void;
}

export interface ListenSettings {
  readonly hostname: string;
  readonly port: number;
  readonly reusePort: boolean;
  readonly tls: { cert: string; key: string } | undefined;
  readonly requestHeaderLimit: number | undefined;
  readonly requestHeaderTimeout: number | undefined;
  readonly maxConnections: number | undefined;
  readonly keepAliveTimeout: number | undefined;
  /** How long a client may leave a response unread; Infinity for no limit. */
  readonly stallTimeout: number;
}

/** The calls that a listener makes to the server. */
export interface ListenerCallbacks {
  /** Answers a request. It never throws or rejects. */
  answer(exchange: Exchange): Response | Promise<Response>;
  /** Whether this request is for a route that wants the connection itself. */
  wantsConnection(method: string, url: () => string, upgrade: string | undefined): boolean;
  /** Reports an error that cannot become a response, such as one from a streamed body. */
  report(error: unknown): void;
}

export interface Listener {
  readonly port: Promise<number>;
  /** Lets any request leave HTTP from now on, by `hijack`. Absent if the engine cannot. */
  enableHijack?(): void;
  /** Resolves once the server is `idle` and the last responses have gone out. */
  drain(idle: Promise<void>): Promise<void>;
  /** Drops every connection that it can. */
  destroy(): Promise<void>;
}

/**
 * How many bytes of a refused body are read and dropped. Closing a connection with unread bytes
 * resets it, and the client may then never see the response.
 */
export const MAX_DISCARDED = 64 * 1024 * 1024;

/** `error` is what the response's body failed with, if that is why it is not complete. */
export type OnSent = (isComplete: boolean, error?: unknown) => void;

/** One request, as an engine hands it over. Its getters may be costly: read them only if needed. */
export interface Exchange {
  readonly method: string;
  /** The absolute URL as the client wrote it, or "" if its Host header is invalid. */
  readonly url: string;
  readonly request: Request;
  readonly remoteAddr: NetAddress;
  /** The response object that `node:http` made for it, on which the runtime may keep a span. */
  readonly outgoing?: object;
  /** The body's length if the engine enforces it, and otherwise undefined. */
  readonly bodyLength: number | undefined;
  /** Whether the body is known to be in memory already, so that reading it cannot stall. */
  readonly hasWholeBody?: boolean;
  /** Whether an error from reading the body means that the client broke off. */
  isClientFault(error: unknown): boolean;
  /** Disposes of the rest of a body that is over its limit. */
  discardBody(rest: ReadableStream<Uint8Array>): void;
  /** Calls back if the client leaves before it is answered. Later calls have no meaning. */
  whenLeft(callback: () => void): void;
  /**
   * Calls back once, when the response has gone out in full or no more of it can. It is called only
   * after the request was answered, and at most once.
   */
  whenSent(callback: OnSent): void;
  /** Is given the final response, after any call of `whenSent`, and returns the one to send. */
  deliver?(response: Response): Response;
  /** Gives the response up, and frees its connection if the engine can. */
  drop?(): void;
  /**
   * Completes a WebSocket handshake, or returns undefined if it is too late for that. The server
   * must then answer the request with the upgrade's `response`.
   */
  upgrade?(settings: UpgradeSettings, events: SocketEvents): Upgrade | undefined;
  /**
   * Takes the connection away from HTTP: sends `output` byte for byte, and then closes. If the
   * client leaves, `output` is cancelled.
   */
  hijack?(output: ReadableStream<Uint8Array>): RawInput;
}

export interface RawInput {
  /**
   * All that the client sends after the headers. If the client leaves, it ends without an error.
   */
  readonly readable: ReadableStream<Uint8Array<ArrayBuffer>>;
  /** Ends `readable` now. */
  stopReading(): void;
}

export interface UpgradeSettings {
  readonly headers: Headers;
  readonly protocol: string;
  readonly messageLimit: number;
  /**
   * For a transport that has no `ping` and keeps the connection alive by itself. It pings after
   * half this many milliseconds of silence, and gives up after all of them.
   */
  readonly pingTimeout: number | undefined;
}

export interface Upgrade {
  readonly response: Response;
  readonly transport: SocketTransport;
}

export interface ConnectSettings {
  readonly protocols: string[];
  readonly headers: Headers;
  readonly caCerts: string[] | undefined;
  readonly messageLimit: number;
}

export type Message = string | Uint8Array<ArrayBuffer>;

/** The events that a transport reports. None comes before `connect` or `upgrade` has returned. */
export interface SocketEvents {
  opened(protocol: string): void;
  received(message: Message): void;
  /** The server has answered a client's handshake with another status than 101. */
  refused(response: { status: number; headers: Headers }, body: string): void;
  /** Bytes have come from the peer, although they may not be a whole message. */
  heard(): void;
  /** The peer has read some of what was waiting to be sent. */
  sendProgressed(): void;
  /** `isBehind` may have become false. */
  drained(): void;
  /** The transport has refused what the peer sent, and is closing with this code. */
  protocolError(code: number, reason: string): void;
  /** The transport's own pings went unanswered, or could not be sent. */
  timedOut(): void;
  /** The last event. Without a closing handshake the code is 1006. */
  ended(code: number, reason: string): void;
}

/** A transport is behind once this many bytes are unsent. */
export const SEND_BUFFER = 256 * 1024;

/** One WebSocket on the wire. */
export interface SocketTransport {
  /** Whether sends should wait for `drained`. */
  readonly isBehind: boolean;
  /** Sends a message. The caller may reuse the bytes as soon as this returns. */
  send(message: string | Uint8Array): void;
  close(code: number, reason: string): void;
  /** Drops the connection, or the attempt to make it. */
  terminate(): void;
  ping?(): void;
  /** Stops or resumes reading from the wire. */
  setPaused?(isPaused: boolean): void;
}
