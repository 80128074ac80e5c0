// `stopOnSignals`. The services of a thread share one listener for each signal, so that one Ctrl-C
// stops them all and counts once. A signal listener does not keep Deno alive.
import { isMainThread } from "node:worker_threads";
import { inEmptyContext, type ServiceCore } from "./_core/mod.ts";

/** Each signal, with the exit code by which a shell reports it. Windows has no SIGTERM. */
const EXIT_CODES = new Map<Deno.Signal, number>([["SIGINT", 130], ["SIGTERM", 143]]);
if (Deno.build.os === "windows") EXIT_CODES.delete("SIGTERM");

/** What stops each of the services that listen. */
const stoppers = new Set<() => void>();
let listeners: DisposableStack | undefined;
let isSignalled = false;

/** Calls `stop` on SIGINT or SIGTERM, until the service has stopped. */
export function stopOnSignals(service: ServiceCore, stop: () => void): void {
  // A simulated service would swallow the Ctrl-C that is meant for the test runner.
  if (service.clock.isVirtual) return;
  listeners ??= inEmptyContext(listen);
  stoppers.add(stop);
  service.addResource({
    keepsRunning: false,
    afterStop() {
      stoppers.delete(stop);
      if (stoppers.size === 0) stopListening();
    },
  });
}

function listen(): DisposableStack {
  const stack = new DisposableStack();
  for (const [signal, exitCode] of EXIT_CODES) {
    const listener = () => signalled(exitCode);
    Deno.addSignalListener(signal, listener);
    stack.defer(() => Deno.removeSignalListener(signal, listener));
  }
  return stack;
}

function stopListening(): void {
  listeners?.dispose();
  listeners = undefined;
  isSignalled = false;
}

function signalled(exitCode: number): void {
  if (isSignalled) Deno.exit(exitCode);
  // A worker can end only itself. It stops listening instead, so that the next signal does what it
  // would have done without Weft.
  if (isMainThread) isSignalled = true;
  else stopListening();
  for (const stop of stoppers) stop();
}
