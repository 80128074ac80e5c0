// What a process can find out about its limit on open files, and how it survives meeting it.
import process from "node:process";
import { deno } from "./host.ts";
import { tryListening } from "./sockets.ts";

/**
 * How many more files the process may open. It is undefined where that cannot be read: on other
 * systems than Linux, and without `--allow-all`, which Deno asks for all of /proc.
 */
export function openFilesLeft(): number | undefined {
  if (deno && deno.permissions.querySync({ name: "read" }).state !== "granted") return undefined;
  const { readdirSync, readFileSync } = process.getBuiltinModule("node:fs");
  try {
    const limit = /^Max open files +(\d+)/m.exec(readFileSync("/proc/self/limits", "utf8"));
    return limit === null ? undefined : +limit[1] - readdirSync("/proc/self/fd").length;
  } catch {
    return undefined;
  }
}

/**
 * Tries to open one more descriptor, and returns the error. It listens on the address of a server
 * that is running, which needs no further permission and fails in any case: with AddrInUse if there
 * was a descriptor to be had.
 */
export function probeOpenFiles(hostname: string, port: number): unknown {
  try {
    tryListening({ hostname, port });
  } catch (error) {
    return error;
  }
}

let isPrepared = false;

/**
 * Deno sets some things up when it first needs them, and panics if it can open no file just then.
 * This has it do so now, while there are descriptors to be had.
 */
export function preventPanicsAtLimit(): void {
  if (isPrepared || deno === undefined || deno.build.os === "windows") return;
  isPrepared = true;
  // Half a second after its start, Deno opens a pair of sockets to listen for signals, unless a
  // listener has made it do so before. This signal is ignored both before and afterwards.
  const listener = () => {};
  deno.addSignalListener("SIGURG", listener);
  deno.removeSignalListener("SIGURG", listener);
  // For an error's `stack`, Deno parses the source again if it cannot open the cached source map.
  // At the first `if` on each thread, the parser opens /proc/self/maps. Importing this module here
  // spares a program with no server the 4 ms that it takes.
  process.getBuiltinModule?.("node:module").stripTypeScriptTypes?.("if (a) b;");
}
