// `stopOnSignals`. The services of a thread share one listener for each signal, so that one Ctrl-C
// stops them all and counts once. A signal listener does not keep Deno alive.
import { isMainThread } from "node:worker_threads";
import { inEmptyContext, realClock, type ServiceCore } from "./_core/mod.ts";

/** Each signal, with the exit code by which a shell reports it. Windows has no SIGTERM. */
const EXIT_CODES = new Map<Deno.Signal, number>([["SIGINT", 130], ["SIGTERM", 143]]);
if (Deno.build.os === "windows") EXIT_CODES.delete("SIGTERM");

/**
 * A signal to a process group arrives twice under `deno task`, which passes its own on. So the same
 * signal within this many milliseconds is not a second one.
 */
const ECHO_TIME = 100;

/** What stops each of the services that listen. */
const stoppers = new Set<() => void>();
let listeners: DisposableStack | undefined;
let isSignalled = false;
/** The exit code of the first signal, while a repeat of it is ignored. */
let echoOf: number | undefined;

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
  listeners = echoOf = undefined;
  isSignalled = false;
}

function signalled(exitCode: number): void {
  if (exitCode === echoOf) return;
  // A worker can end only itself.
  if (isSignalled && isMainThread) Deno.exit(exitCode);
  if (!isSignalled) {
    isSignalled = true;
    echoOf = exitCode;
    // A worker stops listening, so that the next signal does what it would have without Weft.
    const endEcho = isMainThread ? () => echoOf = undefined : stopListening;
    const timer = realClock.setTimer(realClock.after(ECHO_TIME), endEcho);
    realClock.unrefTimer(timer);
    listeners!.defer(() => realClock.clearTimer(timer));
  }
  for (const stop of stoppers) stop();
}
