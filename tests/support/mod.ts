// Small helpers that the suites of every folder share.
import assert from "node:assert/strict";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { Service } from "@weft/weft";

export const ROOT = new URL("../../", import.meta.url);

/** False on Node and Bun, where the `Deno` that a test sees is a stand-in: see tests/runtimes/. */
export const IS_DENO = "Deno" in globalThis;

/** A native timer, which Weft knows nothing of. */
export const delay = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Blocks the event loop, without using the CPU. */
export const stall = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

export const range = (length) => Array.from({ length }, (_, index) => index);

/**
 * Lets the event loop handle what has reached its sockets, where nothing tells when it has. That
 * takes several turns, and one long delay may be over in a single turn on a busy machine.
 */
export async function manyTurns() {
  for (const _ of range(20)) await delay(5);
}

/** Polls until `condition` holds. The limit is generous: it bounds a failure, it times nothing. */
export async function until(condition, what = String(condition), limit = 20_000) {
  const end = performance.now() + limit;
  for (let polls = 0; !await condition(); polls++) {
    assert.ok(performance.now() < end, `never happened: ${what}`);
    await (polls < 20 ? new Promise(setImmediate) : delay(2));
  }
}

/** Resolves once each of the fibers is parked. */
export const parked = (...fibers) => until(() => fibers.every((f) => f.state === "waiting"));

/** A service that collects what `onError` gets in `errors`, and fails the test if any is left. */
export function testService(options = {}) {
  const errors = [];
  const service = new Service({ onError: (error) => errors.push(error), ...options });
  const dispose = service[Symbol.asyncDispose].bind(service);
  return Object.assign(service, {
    errors,
    async [Symbol.asyncDispose]() {
      await dispose();
      if (errors.length > 0) throw new Error("onError got a failure", { cause: errors[0] });
    },
  });
}

let gc;

/** Collects all garbage, and returns the bytes of heap in use. */
export async function heapUsed() {
  if (gc === undefined) {
    if ("Bun" in globalThis) gc = () => globalThis.Bun.gc(true);
    else setFlagsFromString("--expose-gc");
    gc ??= globalThis.gc ?? runInNewContext("gc");
  }
  // A WeakRef keeps its target until the turn is over.
  await delay(0);
  gc();
  gc();
  return Deno.memoryUsage().heapUsed;
}

/** Runs Deno as a child from the project's root, and kills it if it outlasts `limit`. */
export async function runDeno(args, { limit = 60_000, ...options } = {}) {
  const child = new Deno.Command(Deno.execPath(), {
    args,
    cwd: ROOT,
    stdin: "null",
    stdout: "piped",
    stderr: "piped",
    ...options,
    env: { NO_COLOR: "1", ...options.env },
  }).spawn();
  const timer = setTimeout(() => child.kill("SIGKILL"), limit);
  const { code, stdout, stderr } = await child.output();
  clearTimeout(timer);
  const decoder = new TextDecoder();
  return { code, stdout: decoder.decode(stdout), stderr: decoder.decode(stderr) };
}

/** Runs a program that may import "@weft/weft", with only the given flags. */
export async function runScript(source, flags = [], options = {}) {
  const file = await Deno.makeTempFile({ suffix: ".ts" });
  try {
    await Deno.writeTextFile(file, source);
    return await runDeno(["run", "--config", "deno.json", "--no-prompt", ...flags, file], options);
  } finally {
    await Deno.remove(file);
  }
}
