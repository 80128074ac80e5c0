import { LocalChannel } from "./_local_channel.ts";
import type { Channel } from "./channel.ts";

/**
 * A {@linkcode Channel} whose pushes never wait. Only the producers limit its size, so prefer
 * `BoundedChannel` for anything that a peer can cause.
 */
export class UnboundedChannel<T> extends LocalChannel<T> implements Channel<T> {
  /** Creates an empty channel. */
  constructor() {
    super("UnboundedChannel", Infinity, 0);
  }
}
