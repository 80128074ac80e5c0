import type { SupportedRedisClient } from "../../_redis/redis_client.ts";

/** A value that was popped, and stays in the channel until it is acknowledged. */
export interface Delivery<T> {
  /** What was pushed. */
  value: T;
  /** 1 the first time that it is delivered, and one more each time after. */
  attempt: number;
  /** Removes the value for good. It is never interrupted, and a second call is harmless. */
  ack(): Promise<void>;
}

/** A delivery, which is its holder's for `redeliverAfter`. No method of it is ever interrupted. */
export interface Lease<T> extends Delivery<T> {
  /** The value's id in this channel, which is the same for each attempt. */
  readonly id: string;
  /**
   * Starts `redeliverAfter` again. False if another consumer has the value by now, or if it was
   * acknowledged or given back.
   */
  extend(): Promise<boolean>;
  /**
   * Gives the value back, to come again with the next `attempt` after `delay` milliseconds (default
   * 0). Does nothing if another consumer has it by now.
   */
  nack(options?: { delay?: number }): Promise<void>;
}

/** Options for {@linkcode RedisChannel}. */
export interface RedisChannelOptions {
  /** Pushes wait once this many values are not yet acknowledged. Default 10,000. */
  upperBound?: number;
  /** They go on when that number has fallen to this. Default `upperBound - 1`. */
  lowerBound?: number;
  /** A value that was delivered or extended this long ago is taken over. Default 30,000. */
  redeliverAfter?: number;
  /** How long Redis has for each answer, retries included. Default 5,000. */
  timeout?: number;
  /** Goes in front of the channel's keys. */
  prefix?: string;
  /**
   * A second connection to the same Redis that this channel alone may block, so that a waiting pop
   * needs no polling.
   */
  blockingClient?: SupportedRedisClient;
  /**
   * A push succeeds only once this many replicas have the value. It waits for them on
   * `blockingClient`, so this object's pops poll. Default 0.
   */
  replicas?: number;
}
