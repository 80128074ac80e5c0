import { interval, ManualResetEvent, mapConcurrent } from "@weft/weft";
import { holdToGuarantees, row } from "../support/guarantees.ts";

const TRAITS = { all: true, noOptions: true };

/** An interruption ends a mapConcurrent for good, so each call has one of its own. */
const mapOnce = (gate) => Array.fromAsync(mapConcurrent([0], () => gate.wait(), { limit: 1 }));

holdToGuarantees({
  // No test can bring a tick forward, so the grant is the end. The model checks the ticks.
  "interval": row(() => interval(600_000), (it) => it.next(), (it) => it.return(), TRAITS),
  "mapConcurrent": row(() => new ManualResetEvent(), mapOnce, (gate) => gate.set(), {
    ...TRAITS,
    remote: true,
    separate: true,
  }),
});
