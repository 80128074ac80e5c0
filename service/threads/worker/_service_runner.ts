// A thread of startThreads(): a service of its own, set up by a module's default export.
import { FiberCore, WorkerError } from "../../_core/mod.ts";
import { Service, serviceCoreOf } from "../../service.ts";
import { type Outcome, sendOutcome } from "../_messages.ts";
import type { Parcel } from "../_parcel.ts";
import { callExport } from "./_module.ts";
import * as parent from "./_parent.ts";

export function runService(url: string): void {
  const service = new Service({ onError: parent.reportStray });
  const core = serviceCoreOf(service, "start a thread");
  announceCrashes();

  function start(parcel: Parcel): void {
    const args = [service, ...parent.unpackArguments(parcel)];
    const fiber = new FiberCore(core, callExport, [url, "default", args], { name: "default" });
    fiber.claim();
    fiber.ending.subscribe(() => {
      const post = (outcome: Outcome) => parent.post({ type: "started", ...outcome });
      if (fiber.hasFailed) sendOutcome(post, "threw", [fiber.outcome]);
      else sendOutcome(post, "returned", []);
    });
    fiber.start();
    service.run().then(parent.letGo);
  }

  parent.listen(async (message) => {
    if (message.type === "job") start(message.parcel!);
    else if (message.type === "end") parent.exitAfterStop(core, message.timeout);
    else if (message.type === "drain") {
      const draining = [...core.resources].map((resource) => resource.drain?.(message.timeout));
      await Promise.all(draining.map((done) => done?.catch(parent.reportStray)));
      parent.post({ type: "drained" });
    }
  });
}

/** The exit code does not tell `Deno.exit(0)` or `self.close()` from running out of work. */
function announceCrashes(): void {
  const announce = (error: unknown) =>
    sendOutcome(({ parcel }) => parent.post({ type: "crashing", parcel }), "threw", [error]);
  addEventListener("unload", () => announce(new WorkerError("it called Deno.exit()")));
  const close = globalThis.close;
  globalThis.close = () => {
    announce(new WorkerError("it called self.close()"));
    close();
  };
  parent.onUncaught((error) => {
    announce(error);
    Deno.exit(1);
  });
}
