// `stopOnSignals`. The services of a thread share one listener for each signal, so that one Ctrl-C
// stops them all and counts once. A signal listener does not keep the process alive.
import { isMainThread } from "node:worker_threads";
import { RUNTIME } from "../_internal/runtime/host.ts";
import {
  exit,
  HEARS_SIGNALS,
  onSignal,
  STOP_SIGNALS,
} from "../_internal/runtime/process_events.ts";
import { inEmptyContext, realClock, type ServiceCore } from "./_core/mod.ts";

/** The exit code by which a shell reports each signal. */
const EXIT_CODES = { SIGINT: 130, SIGTERM: 143 };

/**
 * A signal to a process group arrives twice under `deno task`, which passes its own on. So the same
 * signal within this many milliseconds is not a second one.
 */
const ECHO_TIME = 100;

/** What stops each of the services that listen. */
const stoppers = new Set<() => void>();
/** What undoes the listening, while there is any. */
let cleanUps: (() => void)[] | undefined;
let isSignalled = false;
/** The exit code of the first signal, while a repeat of it is ignored. */
let echoOf: number | undefined;

/** Calls `stop` on SIGINT or SIGTERM, until the service has stopped. */
export function stopOnSignals(service: ServiceCore, stop: () => void): void {
  // A simulated service would swallow the Ctrl-C that is meant for the test runner.
  if (service.clock.isVirtual) return;
  if (!HEARS_SIGNALS) {
    throw new Error(
      `Cannot create Service with stopOnSignals: on ${RUNTIME}, signals do not reach a worker ` +
        "thread; set it on the main thread's service, whose stop() stops its threads",
    );
  }
  cleanUps ??= inEmptyContext(listen);
  stoppers.add(stop);
  service.addResource({
    keepsRunning: false,
    afterStop() {
      stoppers.delete(stop);
      if (stoppers.size === 0) stopListening();
    },
  });
}

function listen(): (() => void)[] {
  return STOP_SIGNALS.map((signal) => onSignal(signal, () => signalled(EXIT_CODES[signal])));
}

function stopListening(): void {
  for (const cleanUp of cleanUps ?? []) cleanUp();
  cleanUps = echoOf = undefined;
  isSignalled = false;
}

function signalled(exitCode: number): void {
  if (exitCode === echoOf) return;
  // A worker can end only itself.
  if (isSignalled && isMainThread) exit(exitCode);
  if (!isSignalled) {
    isSignalled = true;
    echoOf = exitCode;
    // A worker stops listening, so that the next signal does what it would have without Weft.
    const endEcho = isMainThread ? () => echoOf = undefined : stopListening;
    const timer = realClock.setTimer(realClock.after(ECHO_TIME), endEcho);
    realClock.unrefTimer(timer);
    cleanUps!.push(() => realClock.clearTimer(timer));
  }
  for (const stop of stoppers) stop();
}
