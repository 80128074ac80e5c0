import { markPortableError } from "../_internal/thread_marks.ts";
import type { WaitOptions } from "../service/_core/mod.ts";

/** A call that has no status to report it met a closed channel. */
export class ChannelClosedError extends Error {
  /** Always `"ChannelClosedError"`. */
  override name = "ChannelClosedError";

  static {
    markPortableError(this, "Weft.ChannelClosedError");
  }
}

/** How a call on a channel ended. */
export type ChannelStatus = "success" | "empty" | "full" | "closed" | "timeout";

/** A value, or the status that says why there is none. */
export type PopResult<T, Miss extends ChannelStatus> =
  | { status: "success"; value: T }
  | { status: Miss; value?: undefined };

/** The end of a channel that values go into. */
export interface Sender<T> {
  /** Waits while the channel is full. Unless it returns "success", nothing was pushed. */
  push(value: T, options?: WaitOptions): Promise<"success" | "closed" | "timeout">;
  /** Pushes if there is room, without waiting. */
  tryPush(value: T): "success" | "full" | "closed";
  /** Refuses all pushes, waiting ones too. The queued values can still be popped. */
  close(): void;
}

/** The end of a channel that values come out of. Leaving a `for await` does not close it. */
export interface Receiver<T> extends AsyncIterable<T> {
  /**
   * Waits for a value. "closed" comes only once the channel is closed and drained. A call that is
   * interrupted or times out takes no value.
   */
  pop(options?: WaitOptions): Promise<PopResult<T, "closed" | "timeout">>;
  /** Pops if there is a value, without waiting. */
  tryPop(): PopResult<T, "empty" | "closed">;
  /** As `pop`, with the bare value; throws ChannelClosedError or TimeoutError. */
  valuePop(options?: WaitOptions): Promise<T>;
}

/** A first-in, first-out queue between any number of fibers. Disposal closes it. */
export interface Channel<T> extends Sender<T>, Receiver<T>, Disposable {
  /** The number of queued values. */
  readonly size: number;
  /** Whether `close()` has been called. */
  readonly isClosed: boolean;
  /** Whether no value is queued. */
  readonly isEmpty: boolean;
  /** A stream view that takes nothing before it is read. Cancelling it leaves the channel open. */
  readonly readable: ReadableStream<T>;
  /** A stream view whose writes wait as pushes do. Closing or aborting it closes the channel. */
  readonly writable: WritableStream<T>;
}
