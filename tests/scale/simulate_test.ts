import assert from "node:assert/strict";
import { ManualResetEvent, sleepFor } from "@weft/weft";
import { DeadlockError, simulate } from "@weft/weft/testing";

const never = () => new ManualResetEvent().wait();

Deno.test("a fiber that sleeps in a loop does not hide a deadlock for ever", async () => {
  const stuck = simulate((service) => {
    service.execute({ name: "heartbeat" }, async () => {
      while (true) await sleepFor(1000);
    });
    return never();
  });
  await assert.rejects(stuck, /makes no progress[^]*"main" .* waits for ManualResetEvent.wait/);
});

Deno.test("nor does a native timer that never ends", async () => {
  let timer;
  await assert.rejects(simulate(() => (timer = setInterval(() => {}, 50), never())), DeadlockError);
  clearInterval(timer);
});
