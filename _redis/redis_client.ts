import { markPortableError } from "../_internal/thread_marks.ts";

/** A connected client or pool of `npm:redis`. A wrapper with only this method will do too. */
export interface RedisClient {
  /** Sends one command, and resolves with the reply or rejects with the error. */
  sendCommand(args: string[]): Promise<unknown>;
}

/**
 * The clients that work as they are: a {@linkcode RedisClient}, node-redis's cluster and Sentinel
 * clients, and ioredis's `Redis` and `Cluster`.
 */
export type SupportedRedisClient =
  | RedisClient
  | { sendCommand(firstKey: string, isReadonly: boolean, args: string[]): Promise<unknown> }
  | { sendCommand(isReadonly: boolean, args: string[]): Promise<unknown> }
  | { readonly status: string; call(command: string, args: string[]): Promise<unknown> };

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
