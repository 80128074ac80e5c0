// Which runtime this is. Code asks for a feature where it can, and for a name or a version only
// where a runtime has the feature but behaves differently.
import process from "node:process";

/** The `Deno` namespace. It is undefined on Node and Bun, even where a package imitates it. */
export const deno: typeof Deno | undefined = "deno" in process.versions
  ? globalThis.Deno
  : undefined;

export const IS_BUN: boolean = "bun" in process.versions;
export const IS_NODE: boolean = deno === undefined && !IS_BUN;

/** The runtime's name and version, such as "Node 22.1.0", for error messages. */
export const RUNTIME: string = deno !== undefined
  ? `Deno ${deno.version.deno}`
  : IS_BUN
  ? `Bun ${process.versions.bun}`
  : `Node ${process.versions.node}`;

/** Deno's internal core. It is not a stable API, so a caller must allow for missing members. */
export function denoCore<Core>(): Core | undefined {
  const runtime = deno as unknown as
    | { internal: symbol; [key: symbol]: { core?: Core } }
    | undefined;
  return runtime?.[runtime.internal]?.core;
}

/** Whether this is Deno, and older than `version`, which is written as "2.7" or "2.7.14". */
export function denoIsBefore(version: string): boolean {
  if (deno === undefined) return false;
  const own = deno.version.deno.split(".").map((part) => parseInt(part));
  const differences = version.split(".").map((part, index) => own[index] - Number(part));
  return (differences.find((difference) => difference !== 0) ?? 0) < 0;
}

/** Throws on a Deno that is older than `version`. `action` completes "Cannot …". */
export function requireDeno(version: string, action: string): void {
  if (!denoIsBefore(version)) return;
  throw new Error(`Cannot ${action}: it needs Deno ${version} or later, and this is ${RUNTIME}`);
}
