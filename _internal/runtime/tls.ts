import process from "node:process";
import { requireDeno } from "./host.ts";

/**
 * The authorities that the runtime trusts, and then `caCerts`. On its own, the `ca` option of
 * `node:tls` would replace the usual ones instead of adding to them.
 */
export function withUsualAuthorities(caCerts: readonly string[]): string[] {
  requireDeno("2.1", "use caCerts with socketEngine");
  // It is loaded only here, because most programs never need it.
  const tls = process.getBuiltinModule("node:tls");
  // Before Deno 2.8 and Node 22.15, only the built-in authorities can be listed.
  return [...tls.getCACertificates?.() ?? tls.rootCertificates, ...caCerts];
}
