// The default engine, on `Deno.serve` and the runtime's own WebSocket clients.
import type { Driver } from "../_driver.ts";
import { needsSocketEngine } from "../engine.ts";
import { connect } from "./_connect.ts";
import { DenoListener } from "./_listener.ts";

// For a request that came to somebody else's `Deno.serve`.
export { DenoExchange, upgradeRequest, validUrlOf } from "./_exchange.ts";

/** Deno closes a WebSocket that receives a frame of this size. */
const MAX_FRAME = 64 * 1024 * 1024;

export const denoDriver: Driver = {
  canHijack: false,
  listen: (settings, callbacks) => new DenoListener(settings, callbacks),
  connect,
  checkMessageLimit(action, messageLimit) {
    // Infinity names no size: it only switches Weft's own limit off.
    if (messageLimit <= MAX_FRAME || messageLimit === Infinity) return;
    throw needsSocketEngine(action, "Deno's WebSocket takes no messageLimit over 64 MiB");
  },
};
