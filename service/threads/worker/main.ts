import { workerData } from "node:worker_threads";
import { exit } from "../../../_internal/runtime/process_events.ts";
import type { ServiceCore } from "../../_core/mod.ts";
import { passLifelinesTo } from "../lifelines.ts";
import type { Role, WorkerData } from "../messages.ts";
import { joinTable } from "../shared/liveness.ts";
import type { SourceRunner } from "../source.ts";
import { post, reportUncaught } from "./parent.ts";
import { runService } from "./service_runner.ts";
import { TaskRunner } from "./task_runner.ts";

/** Makes the thread's service, which is a public class that this folder may not import. */
export type CreateService = (role: Role["type"], onError: (error: unknown) => void) => ServiceCore;

/** The first thing that runs on a thread which Weft has started. */
export function runThread(createService: CreateService, sources: SourceRunner): void {
  const { role, liveness } = workerData as WorkerData;
  joinTable(liveness);
  passLifelinesTo(({ thread, port }) => post({ type: "lifeline", thread, port }));
  // As in a Web Worker, there is a `self`. A global `name` would hide the use of an outer one.
  Object.assign(globalThis, { self: globalThis });
  Reflect.deleteProperty(globalThis, "name");
  post({ type: "ready" });
  if (role.type === "service") {
    return runService(createService(role.type, reportUncaught), role.url);
  }
  // A task that outlives the worker's stop was given up by its caller long ago.
  const onError = (error: unknown): unknown => service.isAbandoned || reportUncaught(error);
  const service = createService(role.type, onError);
  new TaskRunner(service, sources, role).run().catch((error) => {
    // A worker that takes no more tasks must not keep its seat.
    reportUncaught(error);
    exit(1);
  });
}
