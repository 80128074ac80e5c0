import { checkFunction } from "../_internal/check.ts";
import type { Body, FiberOptions } from "./_core/mod.ts";
import { noteStarted } from "./_owned_fibers.ts";
import { type Fiber, handleOf } from "./fiber.ts";
import { Service, serviceCoreOf, type StopOptions, stopTimeout } from "./service.ts";
import { sourceOf } from "./threads/spawn.ts";
import { callParent, isCallback, postToParent } from "./threads/worker/mod.ts";

/**
 * What `getCurrentService()` is in a task. `execute` and `stop` reach the service that started the
 * task; the rest, and the fibers of a scope or group, stay on the worker.
 */
export class CallingService extends Service {
  /** Returns a fiber that stands for the one on the calling thread. */
  override execute(first: FiberOptions | Body, ...rest: unknown[]): Fiber<never> {
    const options = typeof first === "function" ? {} : first;
    const fn = (typeof first === "function" ? first : rest.shift()) as Body;
    checkFunction("execute a fiber", "fn", fn);
    const { priority, pinned, name = isCallback(fn) ? undefined : fn.name } = options;
    const forward = () =>
      callParent(isCallback(fn) ? fn : sourceOf(fn), rest, { name, priority, pinned });
    const core = serviceCoreOf(this, "execute a fiber");
    const fiber = core.create({ ...options, name: name ?? "" }, [forward]);
    // At once, so that the call arrives before the task's result does.
    fiber.runNow();
    return handleOf(noteStarted(fiber));
  }

  override stop(options?: StopOptions): void {
    postToParent({ type: "stop", timeout: stopTimeout("stop the service", options) });
  }
}
