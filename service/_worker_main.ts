// The entry of every thread that Weft starts. It declares nothing but functions, because
// `_internal/runtime/bundle.ts` finds its end in a bundle by that.
import { CallingService } from "./_calling_service.ts";
import { SOURCES } from "./_thread_setup.ts";
import { Service, serviceCoreOf } from "./service.ts";
import { type Copy, type Host, joinThread, runThread, type Setup } from "./threads/worker/mod.ts";

/** Runs a new thread. */
export function main(): void {
  runThread(setup(), join);
}

/** Lets this copy of Weft run the code that imports it, on a thread that another copy started. */
export function join(host: Host): Promise<Copy> {
  return joinThread(setup(), host);
}

function setup(): Setup {
  return {
    sources: SOURCES,
    createService(role, onError) {
      const service = role === "pool" ? new CallingService({ onError }) : new Service({ onError });
      return serviceCoreOf(service, "start a thread");
    },
  };
}
