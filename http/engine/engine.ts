import { mismatch } from "../../_internal/check.ts";
import { markThreadBound } from "../../_internal/thread_marks.ts";
import type { Driver } from "./_driver.ts";

/** Wraps a driver for users to pass around. */
export let engineOf: (driver: Driver) => HttpEngine;
/** Unwraps an engine's driver. Throws if it is given anything but an engine. */
export let driverOf: (engine: HttpEngine, action: string) => Driver;

/**
 * The transport under a server or a WebSocket client. Without one they use Deno's own; the other
 * is `socketEngine`, from `@weft/weft/http/socket`.
 */
export class HttpEngine {
  readonly #driver: Driver;

  static {
    markThreadBound(this, "import it on the other thread");
    engineOf = (driver) => new HttpEngine(driver);
    driverOf = (engine, action) => {
      if (engine instanceof HttpEngine) return engine.#driver;
      throw new TypeError(mismatch(action, "engine", "socketEngine or undefined", engine));
    };
  }

  private constructor(driver: unknown) {
    this.#driver = driver as Driver;
  }
}

/** The error for asking the default engine for what it cannot do. */
export function needsSocketEngine(action: string, because: string): Error {
  return new Error(
    `Cannot ${action}: ${because}; pass { engine: socketEngine }, from "@weft/weft/http/socket"`,
  );
}
