// Connects a server to its engine's listener, or to none.
import { outside } from "../../service/_core/mod.ts";
import { isExpected } from "../_expected_errors.ts";
import type { Driver, Listener, ListenerCallbacks, ListenSettings } from "../engine/_driver.ts";
import type { Closable } from "./_lifecycle.ts";
import { RequestPipeline, type ServerState } from "./_pipeline.ts";
import { asksForWebSocket } from "./_router.ts";
import { explainListenError } from "./_settings.ts";

interface Listening {
  readonly listener: Closable;
  readonly ready: Promise<URL>;
  rawRouteAdded(): void;
}

/** Throws at once if the address cannot be bound. */
export function listen(driver: Driver, settings: ListenSettings, state: ServerState): Listening {
  let hasRawRoutes = false;
  const callbacks: ListenerCallbacks = {
    answer: (exchange) => new RequestPipeline(state, exchange).start(true),
    wantsConnection: (method, url, upgrade) => {
      if (upgrade === undefined && !hasRawRoutes) return false;
      const { route } = state.router.find(method, url(), { isUpgrade: asksForWebSocket(upgrade) });
      return route !== undefined && route.kind !== "http";
    },
    report: (error) => isExpected(error) || state.lifecycle.service.report(error),
  };
  let listener: Listener;
  try {
    listener = outside(() => driver.listen(settings, callbacks));
  } catch (error) {
    throw explainListenError(error, settings);
  }
  const host = settings.hostname.includes(":") ? `[${settings.hostname}]` : settings.hostname;
  const scheme = settings.tls ? "https" : "http";
  return {
    listener,
    ready: listener.port.then((port) => new URL(`${scheme}://${host}:${port}`), (error) => {
      throw explainListenError(error, settings);
    }),
    rawRouteAdded() {
      hasRawRoutes = true;
      listener.enableHijack!();
    },
  };
}

export function withoutListening(): Listening {
  const message = "Cannot give the server's URL: with listen set to false it has none; " +
    "call server.fetch() instead";
  return {
    listener: { drain: (idle) => idle, destroy: () => Promise.resolve() },
    ready: Promise.reject(new Error(message)),
    rawRouteAdded() {},
  };
}
