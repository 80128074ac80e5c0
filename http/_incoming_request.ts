import { shareSignalWithCopies } from "../_internal/runtime/deno_request.ts";

/** A request that Weft makes for a handler. Its signal is costly, so it is made when first read. */
export class IncomingRequest extends Request {
  readonly #source: { readonly signal: AbortSignal };

  static {
    shareSignalWithCopies(this);
  }

  constructor(
    url: string,
    init: RequestInit | undefined,
    source: { readonly signal: AbortSignal },
  ) {
    super(url, init);
    this.#source = source;
  }

  override get signal(): AbortSignal {
    return this.#source.signal;
  }
}
