// All that passes between an engine and the code that both engines share. An engine moves bytes;
// routes, limits, fibers and the order of a shutdown are not its concern.

/** Completes "Cannot …" in the errors for a server's settings. */
export const CREATE_SERVER = "create HttpServer";

export interface Driver {
  /** Throws at once for a setting that it cannot honour, or an address that it cannot have. */
  listen(settings: ListenSettings, callbacks: ListenerCallbacks): Listener;
  /** Starts a client's handshake. */
  connect(url: URL, settings: ConnectSettings, events: SocketEvents): SocketTransport;
}

export interface ListenSettings {
  readonly hostname: string;
  readonly port: number;
  readonly reusePort: boolean;
  readonly tls: { cert: string; key: string } | undefined;
  readonly requestHeaderLimit: number | undefined;
  readonly requestHeaderTimeout: number | undefined;
}

/** The server, as its engine sees it. */
export interface ListenerCallbacks {
  /** Never throws or rejects. */
  answer(exchange: Exchange): Response | Promise<Response>;
  /** Whether this request is for a route that wants the connection itself. */
  wantsConnection(method: string, url: () => string, upgrade: string | undefined): boolean;
  /** Takes an error that came too late for a response, such as one from a body. */
  report(error: unknown): void;
}

export interface Listener {
  readonly port: Promise<number>;
  /** Whether its exchanges have `hijack`. */
  readonly canHijack: boolean;
  /** Resolves once the server is `idle` and the last responses have gone out. */
  drain(idle: Promise<void>): Promise<void>;
  /** Drops every connection that it can. */
  destroy(): Promise<void>;
}

/** How much of a refused body is read and dropped, as a reset may cost the client its answer. */
export const MAX_DISCARDED = 64 * 1024 * 1024;

/** One request. Its members may be costly, so each is read only when needed. */
export interface Exchange {
  readonly method: string;
  /** Absolute, and as the client wrote it: neither checked nor normalized. */
  readonly url: string;
  readonly request: Request;
  readonly remoteAddr: Deno.NetAddr;
  /** The body's length where the engine holds the client to it, else undefined. */
  readonly bodyLength: number | undefined;
  /** Whether an error from reading the body means that the client broke off. */
  isClientFault(error: unknown): boolean;
  /** Is given what is left of a body that is over its limit, where the engine has a use for it. */
  discardBody?(rest: ReadableStream<Uint8Array>): void;
  /** Completes a WebSocket handshake, unless it is too late. `answer` must give its `response`. */
  upgrade?(settings: UpgradeSettings, events: SocketEvents): Upgrade | undefined;
  /** Sends `output` as it is, then closes. It is cancelled if the client leaves. */
  hijack?(output: ReadableStream<Uint8Array>): RawInput;
}

export interface RawInput {
  /** All that the client sends after the head. It ends, never fails, when the client is gone. */
  readonly readable: ReadableStream<Uint8Array<ArrayBuffer>>;
  /** Ends `readable` now. */
  stopReading(): void;
}

export interface UpgradeSettings {
  readonly headers: Headers;
  readonly protocol: string;
  readonly messageLimit: number;
  /** For a transport without `ping`: it pings after half this silence, and gives up after all. */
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

/** What a transport tells its connection. None is called before the transport has been returned. */
export interface SocketEvents {
  opened(protocol: string): void;
  received(message: Message): void;
  /** A ping or a pong came. */
  receivedPingOrPong(): void;
  /** `isBehind` may have become false. */
  drained(): void;
  /** The transport has refused what the peer sent, and is closing with this code. */
  protocolError(code: number, reason: string): void;
  /** The transport's own pings went unanswered. */
  timedOut(): void;
  /** The last event. Without a closing handshake the code is 1006. */
  ended(code: number, reason: string): void;
}

/** The unsent bytes from which a transport is behind. */
export const SEND_BUFFER = 256 * 1024;

/** One WebSocket on the wire. */
export interface SocketTransport {
  /** Whether sends should wait for `drained`. */
  readonly isBehind: boolean;
  /** The caller may reuse the bytes afterwards. */
  send(message: string | Uint8Array): void;
  close(code: number, reason: string): void;
  /** Drops the connection, or the attempt to make it. */
  terminate(): void;
  ping?(): void;
  /** Stops or resumes reading from the wire. */
  setPaused?(isPaused: boolean): void;
}
