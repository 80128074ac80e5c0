import { shareSignalWithCopies } from "../_internal/runtime/request.ts";

/** Whether a copy of such a request follows its `signal` getter, and not the signal it was given. */
let isSignalLazy: boolean;

/** A request that Weft makes for a handler. Its signal is costly, so it is made when first read. */
export class IncomingRequest extends Request {
  readonly #source: { readonly signal: AbortSignal };

  static {
    isSignalLazy = shareSignalWithCopies(this);
  }

  constructor(
    url: string,
    init: RequestInit | undefined,
    source: { readonly signal: AbortSignal },
  ) {
    // Node takes a stream for a body only with `duplex`.
    super(
      url,
      isSignalLazy ? init : { ...init, signal: source.signal, duplex: "half" } as RequestInit,
    );
    this.#source = source;
  }

  override get signal(): AbortSignal {
    return this.#source.signal;
  }
}
