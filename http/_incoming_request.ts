import {
  abortCopies,
  canAbortCopies,
  shareSignalWithCopies,
} from "../_internal/runtime/request.ts";

interface SignalSource {
  readonly signal: AbortSignal;
  /** Calls back if the client leaves, without the cost of making the signal, which has aborted by then. */
  whenLeft?(callback: () => void): void;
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
      const isToldLater = abortsCopies && source.whenLeft !== undefined;
      const whole = sharesSignal || isToldLater ? init : { ...init, signal: source.signal };
      // Node refuses a URL's credentials, and takes a stream for a body only with `duplex`.
      super(
        sharesSignal ? url : url.replace(CREDENTIALS, "$1"),
        sharesSignal ? whole : whole && { ...whole, duplex: "half" } as RequestInit,
      );
      this.#source = source;
      if (isToldLater) source.whenLeft!(() => abortCopies(this, source.signal.reason));
    }

    override get signal(): AbortSignal {
      return this.#source.signal;
    }

    /** Node's own clone would follow neither of the two signals. */
    override clone(): Request {
      return abortsCopies ? new Request(super.clone(), { signal: this.signal }) : super.clone();
    }
  }
  // A copy of a request must abort with it. Giving the constructor a signal does that, but costs a
  // third of a request on Node. So copies follow the getter above, or else are told of an abort.
  const sharesSignal: boolean = shareSignalWithCopies(IncomingRequest);
  const abortsCopies: boolean = !sharesSignal && canAbortCopies();
  return IncomingRequest;
}
