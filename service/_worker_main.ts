// The entry of every thread that Weft starts.
import { CallingService } from "./_calling_service.ts";
import { THREAD_SETUP } from "./_thread_setup.ts";
import { Service, serviceCoreOf } from "./service.ts";
import { runThread } from "./threads/spawn.ts";

export function main(): void {
  runThread((role, onError) => {
    const service = role === "pool" ? new CallingService({ onError }) : new Service({ onError });
    return serviceCoreOf(service, "start a thread");
  }, THREAD_SETUP.sources);
}
