import type { Refusal } from "../../service/_core/mod.ts";
import type { Attributes, Meter } from "./_api.ts";

/** A program may make a limiter for each customer, so only this many rules are told apart. */
const MAX_RULES = 100;

/** Makes the observer of refusals. A limiter has no name, so its rule identifies it. */
export function refusalObserver(meter: Meter): (refusal: Refusal) => void {
  const refusals = meter.createCounter("weft.rate_limit.refusals", {
    description: "Calls that a rate limiter refused.",
    unit: "{refusal}",
  });
  const rules = new Set<string>();
  return ({ limiter, burst, rate, isStoreError }) => {
    const attributes: Attributes = { "weft.rate_limit.limiter": limiter };
    const rule = `${burst} ${rate}`;
    if (rules.size < MAX_RULES) rules.add(rule);
    if (rules.has(rule)) {
      attributes["weft.rate_limit.burst"] = burst;
      attributes["weft.rate_limit.rate"] = rate;
    }
    if (isStoreError) attributes["error.type"] = "StoreError";
    refusals.add(1, attributes);
  };
}
