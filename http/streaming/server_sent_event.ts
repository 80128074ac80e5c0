/** One event of a `text/event-stream`. */
export interface ServerSentEvent {
  /** Any text. The format has one kind of line break, so CR and CRLF arrive as LF. */
  data: string;
  /** The event's type, on one line. Browsers call an event that has none `"message"`. */
  event?: string;
  /**
   * What a client that reconnects sends as `Last-Event-ID`, on one line. It holds for the events
   * that follow too, until another replaces it or an empty one clears it.
   */
  id?: string;
  /** The milliseconds that a client waits before it reconnects. */
  retry?: number;
}
