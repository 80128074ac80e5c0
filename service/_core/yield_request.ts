// A fiber keeps its turn while its calls complete at once. A producer that never has to wait could
// so overrun a consumer that is ready and only lacks its turn. It can be asked to yield instead.
import { currentFiber } from "./context.ts";
import type { FiberCore } from "./fiber_core.ts";

/** The id of the fiber that has been asked, or zero for code outside any fiber. */
let asked: number | undefined;
let isNextCallExempt = false;

/**
 * Makes the caller's next call that completes at once wait until all that are ready have run. The
 * caller may never make one, so a `consumer` that is ready is also resumed beside it.
 */
export function requestYield(consumer: FiberCore | undefined): void {
  const producer = currentFiber();
  asked = producer?.id ?? 0;
  if (consumer?.isReady && consumer !== producer) consumer.service.scheduler.expedite(producer);
}

/** Called by the consumer, which outside a fiber could not be told from the producer. */
export function exemptFromYield(): void {
  isNextCallExempt = asked !== undefined;
}

/**
 * What a call that completed at once has to do: yield, as the producer; go on whatever the time
 * slice says, as a consumer that is catching up; or neither.
 */
export function takeYieldRequest(fiber: FiberCore | undefined): "yield" | "go on" | undefined {
  if (asked === undefined) return undefined;
  const isProducer = asked === (fiber?.id ?? 0);
  if (isNextCallExempt) {
    isNextCallExempt = false;
    return isProducer || fiber?.clock.isVirtual ? undefined : "go on";
  }
  if (!isProducer) return undefined;
  asked = undefined;
  return "yield";
}
