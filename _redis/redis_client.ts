import { markPortableError } from "../_internal/thread_marks.ts";

/** All that Weft needs of a connected `npm:redis` client. A wrapper with nothing else will do. */
export interface RedisClient {
  /** Sends one command, and resolves with the reply or rejects with the error. */
  sendCommand(args: string[]): Promise<unknown>;
}

/** Redis did not answer in time, or answered with an error. */
export class StoreError extends Error {
  /** Always `"StoreError"`. */
  override name = "StoreError";
  /** True if Redis may have carried out the call all the same, as when its reply was lost. */
  readonly isOutcomeUnknown: boolean;

  static {
    markPortableError(this, "Weft.StoreError");
  }

  /** Creates the error. `cause` is what the client threw. */
  constructor(message?: string, options?: ErrorOptions & { isOutcomeUnknown?: boolean }) {
    super(message, options);
    this.isOutcomeUnknown = options?.isOutcomeUnknown ?? false;
  }
}
