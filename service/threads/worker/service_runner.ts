// A thread of startThreads(): a service of its own, set up by a module's default export.
import { exit } from "../../../_internal/runtime/process_events.ts";
import { onExitCall } from "../../../_internal/runtime/workers.ts";
import { FiberCore, type ServiceCore, WorkerError } from "../../_core/mod.ts";
import { outcomeOf } from "../messages.ts";
import type { Serialized } from "../serializer/format.ts";
import { callExport, Handover } from "./module.ts";
import * as parent from "./parent.ts";

/** Waits for the arguments, unless the copy of Weft that started the thread has had them. */
export function runService(service: ServiceCore, url: string, args?: Serialized): void {
  const { connection } = parent;
  let isHandedOver = false;
  // Whoever stops the service, the thread ends with it, whatever timers and sockets are left.
  service.addResource({ keepsRunning: false, terminate: () => parent.exitAfterStop(service, 0) });

  function start(payload: Serialized): void {
    const body = () =>
      callExport(url, "default", [service.handle, ...parent.readArguments(payload)]);
    const fiber = new FiberCore(service, body, [], { name: "default" });
    fiber.claim();
    fiber.ending.subscribe(({ hasFailed, outcome }) => {
      isHandedOver = outcome instanceof Handover && service.phase === "open";
      if (isHandedOver) return (outcome as Handover).copy.runService(url, payload);
      const result = hasFailed ? outcomeOf("threw", outcome) : outcomeOf("returned", undefined);
      parent.post({ type: "started", ...result });
    });
    fiber.start();
    service.run().then(() => isHandedOver || connection.exitWhenIdle());
  }

  connection.listen(async (message) => {
    if (message.type === "start") start(message.payload);
    else if (message.type === "end") service.stop(message.timeout);
    else if (message.type === "drain") {
      const draining = [...service.resources].map((resource) => resource.drain?.(message.timeout));
      await Promise.all(draining.map((done) => done?.catch(parent.reportUncaught)));
      parent.post({ type: "drained" });
    }
  });
  if (args !== undefined) start(args);
}

/** The exit code does not tell a call such as `Deno.exit(0)` from running out of work. */
export function announceCrashes(): void {
  const announce = (error: unknown) =>
    parent.post({ type: "crashing", ...outcomeOf("threw", error) });
  onExitCall((call) =>
    parent.connection.isExiting || announce(new WorkerError(`it called ${call}`))
  );
  parent.connection.onUncaught((error) => {
    announce(error);
    exit(1);
  });
}
