// What differs between runtimes about starting and ending a worker thread.
import process from "node:process";
import threads, {
  MessageChannel,
  type MessagePort,
  receiveMessageOnPort,
  type TransferListItem,
  Worker,
} from "node:worker_threads";
import type { Entry } from "./bundle.ts";
import { deno, denoIsBefore, RUNTIME } from "./host.ts";
import { setTimeout } from "./timers.ts";
import { forwardOutput } from "./worker_output.ts";

/** A new worker opens six files on Linux. The rest is a margin for those opened meanwhile. */
const FILES_PER_WORKER = 12;
const NO_FILES_LEFT = "the process is at its limit on open files; raise it with ulimit -n";

/**
 * Starts a thread that runs a module's source, or throws. `starting` is the number of workers that
 * were created and may not have opened their files yet.
 *
 * It is a worker of node:worker_threads, because a plain Web Worker has no exit event and keeps the
 * process alive. It gets no `resourceLimits`: at that limit Deno drops the running promise callback
 * without a word, and its task would never end.
 */
export function createWorker(
  source: string,
  workerData: { entry: Entry },
  transferList: TransferListItem[],
  starting: number,
): Worker {
  // An older one has no SHARE_ENV, and ends the process when a worker exits.
  if (denoIsBefore("2.7")) {
    throw new Error(`threads need Deno 2.7 or later, and this is ${RUNTIME}; run \`deno upgrade\``);
  }
  checkOpenFiles(FILES_PER_WORKER * (starting + 1), workerData.entry.url);
  // A worker takes no http: URL, but a data: URL that imports one will do.
  const url = new URL(`data:text/javascript,${encodeURIComponent(source)}`);
  // Copying the environment, which is the default, would ask for --allow-env.
  const worker = new Worker(url, { workerData, transferList, env: threads.SHARE_ENV });
  forwardOutput(worker);
  return worker;
}

/**
 * Deno panics, and so ends the process, if a new worker cannot open its files. This opens as many
 * first. It needs a file that it may read, so with Weft imported from a URL it checks nothing.
 */
function checkOpenFiles(count: number, file: string): void {
  if (deno === undefined || !file.startsWith("file:")) return;
  const path = new URL(file);
  if (deno.permissions.querySync({ name: "read", path }).state !== "granted") return;
  const files = [];
  try {
    while (files.length < count) files.push(deno.openSync(path));
  } catch (cause) {
    if (!/^E[MN]FILE$/.test((cause as { code?: string }).code ?? "")) return;
    throw new Error(NO_FILES_LEFT, { cause });
  } finally {
    for (const file of files) file.close();
  }
}

/** What to do about the reason that a worker gave for failing to start, if that is known. */
export function remedyFor(reason: string): string | undefined {
  if (/\bE[MN]FILE\b/.test(reason)) return NO_FILES_LEFT;
  const flag = deno && /--allow-[a-z]+/.exec(reason)?.[0];
  return flag && `run Deno with ${flag}`;
}

/** Resolves, and closes the port, once its other end is gone. It keeps nothing alive meanwhile. */
export function whenClosed(received: MessagePort): Promise<void> {
  // A port that came from a worker is a plain Web one in Deno, with no close event. It gets Node's
  // methods by being received from another of Node's ports.
  const { port1, port2 } = new MessageChannel();
  port1.postMessage(received, [received]);
  const port: MessagePort = receiveMessageOnPort(port2)!.message;
  port1.close();
  port2.close();
  // The end is noticed only while the port is being read.
  port.on("message", () => {}).unref();
  return new Promise((resolve) => port.on("close", () => resolve(port.close())));
}

/** The calls with which code can end the worker that it runs on, for error messages. */
export const EXIT_CALLS: string = deno === undefined
  ? "process.exit()"
  : "Deno.exit() or self.close()";

/** Calls back, on a worker, when its code ends it: with the call that was used. */
export function onExitCall(listener: (call: string) => void): void {
  if (deno !== undefined) {
    // A worker that runs out of work, or is closed, has no unload event.
    addEventListener("unload", () => listener("Deno.exit()"));
    const { close } = globalThis;
    globalThis.close = () => (listener("self.close()"), close());
    return;
  }
  let isOutOfWork = false;
  process.on("beforeExit", () => {
    isOutOfWork = true;
    // This runs only if another listener has given the worker more to do.
    setTimeout(() => isOutOfWork = false, 1).unref();
  });
  process.on("exit", () => isOutOfWork || listener("process.exit()"));
}

/**
 * Calls back, on a worker, with what nothing has caught, in place of the runtime's own handling.
 * For a rejection, it does so in the async context of the promise.
 */
export function onUncaught(listener: (error: unknown, isRejection: boolean) => void): void {
  if (deno === undefined) {
    process.on("uncaughtException", (error) => listener(error, false));
    process.on("unhandledRejection", (reason) => listener(reason, true));
    return;
  }
  addEventListener("error", (event) => (event.preventDefault(), listener(event.error, false)));
  addEventListener("unhandledrejection", (event) => {
    event.preventDefault();
    listener(event.reason, true);
  });
}
