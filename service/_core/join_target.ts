import type { FiberCore } from "./fiber_core.ts";
import { ALWAYS, type HoldGroup } from "./keep_alive.ts";
import type { WaitTarget } from "./wait_types.ts";

/** What those who join a fiber wait on. */
export class JoinTarget implements WaitTarget {
  constructor(private readonly fiber: FiberCore) {}

  get owner(): string {
    return "Fiber";
  }

  /** A fiber that outlived stop() does not keep the process alive, but waiting for it does. */
  get keepsAlive(): HoldGroup | undefined {
    return this.fiber.service.isAbandoned ? ALWAYS : undefined;
  }

  holder(): FiberCore {
    return this.fiber;
  }
}
