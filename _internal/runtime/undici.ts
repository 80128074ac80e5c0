// Node's `fetch` and `WebSocket` are undici's. They take their connections from a dispatcher, and
// Node exports none. But the default one is kept under a symbol that every copy of undici shares.
import process from "node:process";
import { RUNTIME } from "./host.ts";

/** The callbacks by which a dispatcher reports one request. */
export type Handler = Record<string, ((...args: unknown[]) => unknown) | undefined>;

export interface Dispatcher {
  dispatch(options: object, handler: Handler): boolean;
}

export type Agent = Dispatcher & { close(): Promise<void> };

export const [MAJOR, MINOR] = (process.versions.undici ?? "").split(".").map(Number);

/** The options under which undici does not give up after five minutes of silence. */
export const UNTIMED = { headersTimeout: 0, bodyTimeout: 0 };

function globalDispatcher(): Dispatcher | undefined {
  // Node loads undici when one of its classes is first used.
  new Headers();
  // The symbol's number is the version of the handlers' interface.
  const key = Symbol.for(`undici.globalDispatcher.${MAJOR >= 8 ? 2 : 1}`);
  return (globalThis as unknown as Record<symbol, Dispatcher | undefined>)[key];
}

/** A dispatcher with connections of its own, which trusts exactly these authorities. */
export function createAgent(ca: string[]): Agent {
  const type = globalDispatcher()?.constructor;
  const options = { connect: { ca }, ...UNTIMED };
  if (type?.name === "Agent") return new (type as new (options: object) => Agent)(options);
  throw new Error(
    `Cannot use caCerts on ${RUNTIME}: the global dispatcher of fetch has been replaced; ` +
      "give the certificates to that dispatcher, or name them in NODE_EXTRA_CA_CERTS",
  );
}

/** A dispatcher that lets `intercept` see each request and add to its options, and passes it on. */
export function intercepting(
  intercept: (handler: Handler) => object | void,
  inner: Dispatcher | undefined = globalDispatcher(),
): Dispatcher | undefined {
  const dispatch = (options: object, handler: Handler) =>
    inner!.dispatch({ ...options, ...intercept(handler) }, handler);
  return inner && Object.create(inner, { dispatch: { value: dispatch } });
}
