import { ServiceCore } from "../service/_core/mod.ts";

const STOP_TIMEOUT = 5000;

/**
 * A service for a fiber that was asked for outside any other. `sync/` does not load the `Service`
 * class, which brings the thread pool with it, so the public face is a stand-in: a simulation can
 * stop it, and any other use is refused with the remedy.
 */
export function createOwnService(): ServiceCore {
  const face = new Proxy({ stop: () => core.stop(STOP_TIMEOUT) }, {
    get(target, key) {
      if (key in target || typeof key === "symbol" || key === "then") {
        return Reflect.get(target, key);
      }
      throw new Error(
        `Cannot use Service.${key} in the make of a Once whose get() was called outside a fiber: ` +
          "call get() in a fiber, or use a service of your own in make",
      );
    },
  });
  const core = new ServiceCore(face, { algorithm: undefined, autoStart: true, onError: undefined });
  return core;
}
