// The default engine, on `Deno.serve` and the runtime's own WebSocket clients.
import type { Driver } from "../_driver.ts";
import { connect } from "./_connect.ts";
import { DenoListener } from "./_listener.ts";

export const denoDriver: Driver = {
  listen: (settings, callbacks) => new DenoListener(settings, callbacks),
  connect,
};
