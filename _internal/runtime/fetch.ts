// What differs about `fetch`: each runtime has its own option for trusting a certificate.
import { deno, IS_BUN, RUNTIME } from "./host.ts";
import { withUsualAuthorities } from "./tls.ts";

/** Options for `fetch` or `WebSocket`, with the connections that were opened under them. */
export interface FetchClient {
  readonly init: object;
  close(): void;
}

/** A client that trusts these certificates as well as the usual ones. */
export function fetchClient(caCerts: string[], options?: { http2: false }): FetchClient {
  if (deno !== undefined) {
    const client = deno.createHttpClient({ caCerts, ...options });
    return { init: { client }, close: () => client[Symbol.dispose]() };
  }
  const ca = withUsualAuthorities(caCerts);
  if (IS_BUN) return { init: { tls: { ca } }, close() {} };
  const dispatcher = new (agentClass())({ connect: { ca } });
  // Unlike `destroy`, this lets a request finish, and leaves alone a socket that it upgraded.
  return { init: { dispatcher }, close: () => void dispatcher.close().catch(() => {}) };
}

type AgentClass = new (options: object) => { close(): Promise<void> };

/**
 * Node's `fetch` takes certificates only in an `Agent` of undici, which Node does not export. But
 * its default dispatcher is one, and is kept under a symbol that every copy of undici shares.
 */
function agentClass(): AgentClass {
  // Node loads undici when one of its classes is first used.
  new Headers();
  const shared = globalThis as unknown as Record<symbol, object | undefined>;
  for (const version of [2, 1]) {
    const type = shared[Symbol.for(`undici.globalDispatcher.${version}`)]?.constructor;
    if (type?.name === "Agent") return type as AgentClass;
  }
  throw new Error(
    `Cannot use caCerts on ${RUNTIME}: the global dispatcher of fetch has been replaced; ` +
      "give the certificates to that dispatcher, or name them in NODE_EXTRA_CA_CERTS",
  );
}
