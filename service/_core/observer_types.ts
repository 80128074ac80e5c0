/** What an observer may read of a request. The getters are lazy, and valid until it is answered. */
export interface ObservedRequest {
  readonly method: string;
  /** The absolute URL, which may be invalid. */
  readonly url: string;
  /** The pattern that matched, with its group's prefix. */
  readonly route: string | undefined;
  /** That route's method, or "*" for any. */
  readonly routeMethod: string | undefined;
  readonly headers: Headers;
  readonly remoteAddr: { readonly hostname: string; readonly port: number };
  readonly clientAddress: string;
  /** Whether code called `server.fetch()` for it, so that the present context is its caller's. */
  readonly isCall: boolean;
  /** What the runtime's own server made for it: a `Request`, or a response of `node:http`. */
  readonly native: object | undefined;
}

/** What an observer is told when each kind of operation begins. */
export interface Operations {
  request: ObservedRequest;
  task: { readonly name: string };
  push: { readonly channel: string };
  job: {
    readonly channel: string;
    readonly id: string;
    readonly attempt: number;
    /** The carrier that was stored with the value. It comes from outside, and may be anything. */
    readonly carrier: string | undefined;
  };
}

/** A limiter's refusal. It has no key, since keys are users' data and have no bound. */
export interface Refusal {
  /** The limiter's class. */
  readonly limiter: string;
  readonly burst: number;
  readonly rate: number;
  /** Whether the limiter refused because its store had failed. */
  readonly isStoreError: boolean;
}

/** Moves an observer's context between threads, as text. */
export interface Relay {
  /** The present context, or undefined if there is nothing to pass on. */
  carrier(): string | undefined;
  /** Calls `fn` in the context that another thread's `carrier()` gave. */
  run(carrier: string, fn: () => void): void;
}

/** An observer's part in one operation. */
export interface Observation {
  /** Travels with a task or a pushed value, and brings the observer's context to the other side. */
  readonly carrier?: string;
  /** For a task: the source of a self-contained function that makes a `Relay` on the worker. */
  readonly relay?: string;
  /**
   * Calls `fn`, which starts work of the operation, in a context of the observer's choice. A task's
   * callback comes with the `carrier` of the code that called it.
   */
  run?(fn: () => void, carrier?: string): void;
  /** A request has its final status. Its body or socket may go on for long. */
  answered?(status: number): void;
  /** It threw. For a task, a push or a job, that may be no more than its own interruption. */
  failed?(error: unknown): void;
  /** A request's body, or the handler of its socket, has failed. No status can tell of that. */
  broke?(error: unknown): void;
  /** The last call. `result` is what was returned; for a request, whether its response was whole. */
  ended?(result: unknown): void;
}

/** Hears of what a service does. It may leave out whatever it has no use for. */
export type Observer =
  & { [K in keyof Operations]?: (operation: Operations[K]) => Observation | undefined }
  & { refusal?: (refusal: Refusal) => void };
