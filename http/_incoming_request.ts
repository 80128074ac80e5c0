import { shareSignalWithCopies } from "../_internal/runtime/request.ts";

interface SignalSource {
  readonly signal: AbortSignal;
}

const CREDENTIALS = /^(https?:[/\\]+)[^/\\?#]*@/i;

let RequestClass: ReturnType<typeof defineClass> | undefined;

/** A request that Weft makes for a handler. Its signal is costly, so it is made when first read. */
export function incomingRequest(
  url: string,
  init: RequestInit | undefined,
  source: SignalSource,
): Request {
  return new (RequestClass ??= defineClass())(url, init, source);
}

/** Naming `Request` makes the runtime load all of `fetch`, which an import of Weft should not. */
function defineClass() {
  class IncomingRequest extends Request {
    readonly #source: SignalSource;

    constructor(url: string, init: RequestInit | undefined, source: SignalSource) {
      // Node refuses a URL's credentials, and takes a stream for a body only with `duplex`.
      super(
        isSignalLazy ? url : url.replace(CREDENTIALS, "$1"),
        isSignalLazy ? init : { ...init, signal: source.signal, duplex: "half" } as RequestInit,
      );
      this.#source = source;
    }

    override get signal(): AbortSignal {
      return this.#source.signal;
    }
  }
  // Whether a copy of such a request follows its `signal` getter, and not the signal it was given.
  const isSignalLazy: boolean = shareSignalWithCopies(IncomingRequest);
  return IncomingRequest;
}
