// The model of MemoryRateLimiter. harness.ts says what a model is.
import assert from "node:assert/strict";
import { MemoryRateLimiter } from "@weft/weft";
import { TICK } from "./harness.ts";

/** A token's worth of time. With whole ticks every figure is exact, so none needs a tolerance. */
const PERIOD = 2 * TICK;

export function memoryRateLimiter(size, { service, waiting }) {
  const burst = 1 + size % 4;
  const real = new MemoryRateLimiter({ burst, rate: 1000 / PERIOD });
  /** When each key's bucket will have leaked all that it holds. */
  const emptyAt = { a: 0, b: 0 };
  let servedUntil = service.now();
  // Mostly the least and the most, so that small calls stand behind large ones.
  const countOf = (n) => [1, 1, burst, burst, 1 + (n >> 3) % burst][n % 5];
  const wantOf = ({ n }) => ({ key: n % 7 === 0 ? "b" : "a", count: countOf(n) });

  // The result is the time of the grant, so one that comes early or late is caught.
  const acquire = (step) => {
    const { key, count } = wantOf(step);
    const call = (options) => real.acquire(key, { ...options, count }).then(() => service.now());
    return step.wait({ key, count }, call);
  };
  const decide = (step) => {
    const { key, count } = wantOf(step);
    step.try({ key, count }, real.decide(key, count).granted && service.now());
  };
  const reset = (step) => {
    const { key } = wantOf(step);
    real.reset(key);
    emptyAt[key] = 0;
  };
  return {
    // The limiter's own timer has to be told apart from a timeout.
    needsOwnInstants: true,
    steps: { acquire, acquireAgain: acquire, acquireOnceMore: acquire, decide, reset },
    serve(calls, until) {
      for (const key in emptyAt) {
        let time = servedUntil;
        for (const call of calls.filter(({ want }) => want.key === key)) {
          time = Math.max(time, emptyAt[key] - (burst - call.want.count) * PERIOD);
          if (time > until) break;
          emptyAt[key] = Math.max(emptyAt[key], time) + call.want.count * PERIOD;
          call.grant(time);
        }
      }
      servedUntil = until;
    },
    compare() {
      for (const key in emptyAt) {
        const room = Math.floor(burst - Math.max(0, emptyAt[key] - service.now()) / PERIOD);
        const isAwaited = waiting.some(({ want }) => want.key === key);
        assert.equal(real.getRemaining(key), isAwaited ? 0 : room, "getRemaining");
      }
    },
  };
}
