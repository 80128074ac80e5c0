import { currentFiber } from "./_core/mod.ts";
import type { Service } from "./service.ts";

/**
 * The service of the running fiber. Throws outside a fiber or task. In a task, its `execute` and
 * `stop` act on the service that started the task.
 */
export function getCurrentService(): Service {
  const fiber = currentFiber();
  if (fiber === undefined) {
    throw new Error(
      "Cannot get the current service outside a fiber: start this code with service.execute()",
    );
  }
  return fiber.service.handle as Service;
}
