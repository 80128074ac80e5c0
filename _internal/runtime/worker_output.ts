// What a worker prints. Deno writes it at once. Node and Bun send it to the parent in batches, each
// when the parent has acknowledged the one before, and Node drops the rest when the process ends.
import process from "node:process";
import type { Writable } from "node:stream";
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
  let lastWrite: Promise<unknown> | undefined;
  from.unpipe().removeAllListeners("data")
    .on("data", (chunk) => lastWrite = write(process[name], chunk) ?? lastWrite)
    .resume();
  // The first request for data must reach the worker before it prints, or it would pass for the
  // acknowledgement of the first batch.
  from.read(0);
  const acknowledge = from._read.bind(from);
  from._read = (size) => {
    Promise.all([lastWrite, flushed(process[name])]).then(() => acknowledge(size));
  };
}

/**
 * Bun's main thread writes past the stream's buffer, so `flushed` sees no backlog there, and this
 * gives a promise for a write that has to wait. A `write` that the program has put in its place
 * gets no callback, because it might never call it.
 */
function write(stream: Writable, chunk: Uint8Array): Promise<unknown> | undefined {
  if (stream.write.name !== "writeFast") return void stream.write(chunk);
  const { promise, resolve } = Promise.withResolvers();
  return stream.write(chunk, resolve) || stream.writableCorked > 0 ? undefined : promise;
}

/** Resolves once the stream has written what it holds. Undefined if there is nothing to wait for. */
function flushed(stream: Writable): Promise<unknown> | undefined {
  const isBehind = stream.writableLength > 0 && stream.writableCorked === 0;
  if (!isBehind || stream.writableEnded) return undefined;
  // The stream's own `write` may have been replaced, as by a test that captures the output.
  return new Promise((resolve) => Object.getPrototypeOf(stream).write.call(stream, "", resolve));
}

/** On a worker: resolves once all that it has printed is written, or is undefined if it is now. */
export function outputFlushed(): Promise<unknown> | undefined {
  if (deno !== undefined) return undefined;
  const stdout = flushed(process.stdout);
  const stderr = flushed(process.stderr);
  return stdout || stderr ? Promise.all([stdout, stderr]) : undefined;
}
