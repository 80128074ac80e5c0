import { LocalChannel } from "./_local_channel.ts";
import { checkWatermarks } from "./_watermarks.ts";
import type { Channel } from "./channel.ts";

/**
 * A {@linkcode Channel} with two watermarks: once `size` reaches `upperBound`, pushes wait until it
 * has fallen to `lowerBound`. `isFull` says whether a push would wait now.
 *
 * ```ts
 * import { BoundedChannel } from "@weft/weft";
 *
 * const channel = new BoundedChannel<string>(2, 0);
 * await channel.push("a");
 * await channel.push("b");
 * await channel.pop();
 * console.log(channel.tryPush("c")); // "full", until it is down to 0
 * ```
 */
export class BoundedChannel<T> extends LocalChannel<T> implements Channel<T> {
  /** The size at which pushes begin to wait. */
  readonly upperBound: number;
  /** The size at which they go on. */
  readonly lowerBound: number;

  /** Both bounds are integers with 0 <= lowerBound < upperBound, else RangeError. */
  constructor(upperBound: number, lowerBound: number = upperBound - 1) {
    checkWatermarks("BoundedChannel", upperBound, lowerBound);
    super("BoundedChannel", upperBound, lowerBound);
    this.upperBound = upperBound;
    this.lowerBound = lowerBound;
  }
}
