// `@std/async` is a peer of some rows. Where JSR cannot be reached it comes from an import map, as
// CONTRIBUTING.md describes, and without one those peers are printed as not run.
import { resolve } from "node:path";
import { denoFlags } from "./process.ts";

export const isStd = (peer: string): boolean => peer.includes("@std/");

export function useImportMap(path: string): void {
  denoFlags.push("--import-map", resolve(path));
}

let isFound: Promise<boolean> | undefined;

export function hasStd(): Promise<boolean> {
  const args = ["eval", ...denoFlags, 'import "@std/async/channel"'];
  return isFound ??= new Deno.Command(Deno.execPath(), {
    args,
    signal: AbortSignal.timeout(60_000),
  })
    .output().then(({ success }) => success);
}
