// The socket engine, on `node:http` and `npm:ws`. Users get it from `http/socket/mod.ts`.
import type { Driver } from "../_driver.ts";
import { NodeListener } from "./_listener.ts";
import { connect } from "./_ws_transport.ts";

export const socketDriver: Driver = {
  canHijack: true,
  listen: (settings, callbacks) => new NodeListener(settings, callbacks),
  connect,
};
