// The entry of every thread that Weft starts.
import { workerData } from "node:worker_threads";
import { joinTable } from "../_liveness.ts";
import type { WorkerData } from "../_messages.ts";
import { post, reportStray } from "./_parent.ts";
import { runService } from "./_service_runner.ts";
import { TaskRunner } from "./_task_runner.ts";

export function main(): void {
  const { role, parent, liveness } = workerData as WorkerData;
  joinTable(liveness, parent);
  // As in a Web Worker, there is a `self`. A global `name` would hide the use of an outer one.
  Object.assign(globalThis, { self: globalThis });
  Reflect.deleteProperty(globalThis, "name");
  post({ type: "ready" });
  if (role.type === "service") return runService(role.url);
  new TaskRunner(role).start().catch((error) => {
    // A worker that takes no more tasks must not keep its seat.
    reportStray(error);
    Deno.exit(1);
  });
}
