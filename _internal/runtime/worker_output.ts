// What a worker prints. Deno writes it at once. Node and Bun send it to the parent in batches, each
// when the parent has acknowledged the one before, and Node drops the rest when the process ends.
import process from "node:process";
import type { Worker } from "node:worker_threads";
import { deno } from "./host.ts";

/** Passes a new worker's output on to this thread's, so that `outputFlushed` can be exact. */
export function forwardOutput(worker: Worker): void {
  if (deno !== undefined) return;
  forward(worker, "stdout");
  forward(worker, "stderr");
}

/**
 * Acknowledges each batch only once it is written. The runtimes do so as soon as it is in a buffer,
 * where the parent's own output can overtake it. Node's pipe also stops for good at an error such
 * as EPIPE, and the worker would then wait for ever.
 */
function forward(worker: Worker, name: "stdout" | "stderr"): void {
  const from = worker[name];
  let writing: Promise<unknown> = Promise.resolve();
  from.unpipe().removeAllListeners("data").on("data", (chunk) => {
    const to = process[name];
    const { promise, resolve } = Promise.withResolvers();
    // Bun reports a backlog only by the result, and Node a small one only by the length. A test
    // may have replaced `write` with a function that never calls back, which reports neither.
    const isBehind = to.write(chunk, resolve) === false || to.writableLength > 0;
    if (isBehind && to.writableCorked === 0) writing = promise;
  }).resume();
  // The first request for data must reach the worker before it prints, or it would pass for the
  // acknowledgement of the first batch.
  from.read(0);
  const acknowledge = from._read.bind(from);
  from._read = (size) => void writing.then(() => acknowledge(size));
}

/** On a worker: resolves once all that it has printed is written, or is undefined if it is now. */
export function outputFlushed(): Promise<unknown> | undefined {
  if (deno !== undefined) return undefined;
  const { stdout, stderr } = process;
  if (stdout.writableLength + stderr.writableLength === 0) return undefined;
  const behind = [stdout, stderr].filter((it) => it.writableLength > 0 && it.writableCorked === 0);
  return Promise.all(behind.map((stream) => new Promise((resolve) => stream.write("", resolve))));
}
