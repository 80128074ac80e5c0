// A fiber keeps its turn while its calls complete at once. A producer that never has to wait could
// so overrun a consumer that is ready and only lacks its turn. It can be asked to yield instead.
import { currentFiber } from "./context.ts";
import type { FiberCore } from "./fiber_core.ts";

/** The id of the fiber that has been asked, or zero for code outside any fiber. */
let asked: number | undefined;
let isNextCallExempt = false;

/** Makes the caller's next call that completes at once wait until all that are ready have run. */
export function requestYield(): void {
  asked = currentFiber()?.id ?? 0;
}

/** Called by the consumer, which outside a fiber could not be told from the producer. */
export function exemptFromYield(): void {
  isNextCallExempt = asked !== undefined;
}

/** Whether this call has to yield. */
export function takeYieldRequest(fiber: FiberCore | undefined): boolean {
  if (asked === undefined) return false;
  const isDue = !isNextCallExempt && asked === (fiber?.id ?? 0);
  isNextCallExempt = false;
  if (isDue) asked = undefined;
  return isDue;
}
