import { workerData } from "node:worker_threads";
import { exit } from "../../../_internal/runtime/process_events.ts";
import { pollInterruptions, type ServiceCore, setInterruptionPoll } from "../../_core/mod.ts";
import { inheritEntry } from "../entry.ts";
import { passLifelinesTo } from "../lifelines.ts";
import type { Role, WorkerData } from "../messages.ts";
import { joinTable } from "../shared/liveness.ts";
import { loadSharedClasses } from "../shared/registry.ts";
import type { SourceRunner } from "../source.ts";
import { Connection } from "./connection.ts";
import type { Copy, Host } from "./host.ts";
import { TaskJob } from "./job.ts";
import { Importer, type Join, useModulesOf } from "./module.ts";
import { connect, post, reportUncaught } from "./parent.ts";
import { announceCrashes, runService } from "./service_runner.ts";
import { TaskRunner } from "./task_runner.ts";

/** What a thread needs of the public classes, which this folder may not import. */
export interface Setup {
  readonly sources: SourceRunner;
  createService(role: Role["type"], onError: (error: unknown) => void): ServiceCore;
}

/** The first thing that runs on a thread which Weft has started. `join` is its entry's own. */
export function runThread(setup: Setup, join: Join): void {
  const { role } = workerData as WorkerData;
  const connection = new Connection();
  const { service, copy } = createCopy(setup, connection);
  const importer = new Importer(copy, (other) => other === join ? copy : other(host));
  const host: Host = {
    connection,
    service,
    modules: importer.modules,
    importModule: (url) => importer.import(url),
    pollInterruptions,
  };
  useModulesOf(host, copy);
  // As in a Web Worker, there is a `self`. A global `name` would hide the use of an outer one.
  Object.assign(globalThis, { self: globalThis });
  Reflect.deleteProperty(globalThis, "name");
  post({ type: "ready" });
  if (role.type === "service") {
    announceCrashes();
    return runService(service, role.url);
  }
  new TaskRunner(service, copy, role).run().catch((error) => {
    // A worker that takes no more tasks must not keep its seat.
    reportUncaught(error);
    exit(1);
  });
}

/** Sets up a further copy of Weft on the thread. `host.ts` says why. */
export async function joinThread(setup: Setup, host: Host): Promise<Copy> {
  // The host reads the port, and loads only its own classes for the objects that arrive.
  await loadSharedClasses();
  const { service, copy } = createCopy(setup, host.connection);
  useModulesOf(host, copy);
  setInterruptionPoll(host.pollInterruptions);
  host.service.addResource({
    keepsRunning: false,
    terminate: (timeout) => (service.stop(timeout), service.run()),
  });
  return copy;
}

function createCopy(
  { sources, createService }: Setup,
  connection: Connection,
): { service: ServiceCore; copy: Copy } {
  const { role, liveness, entry } = workerData as WorkerData;
  connect(connection);
  joinTable(liveness);
  inheritEntry(entry);
  passLifelinesTo(({ thread, port }) => post({ type: "lifeline", thread, port }));
  const service: ServiceCore = createService(role.type, (error) => {
    // A task that outlives the worker's stop was given up by its caller long ago.
    if (role.type === "service" || !service.isAbandoned) reportUncaught(error);
  });
  const copy: Copy = {
    createJob: (id, payload) => new TaskJob(service, sources, id, payload),
    runService: (url, args) => runService(service, url, args),
  };
  return { service, copy };
}
