import assert from "node:assert/strict";
import { Future, Once, RendezvousChannel, Semaphore, ThreadChannel, Watch } from "@weft/weft";

Deno.test("what belongs to one thread is refused at the sender", () => {
  const channel = new ThreadChannel(1);
  const watch = new Watch(0);
  const objects = [new Future(), new Once(() => 1), new RendezvousChannel(), watch];
  for (const object of [...objects, watch.subscribe(), new Semaphore(2).tryGuard(2)]) {
    assert.throws(() => channel.tryPush(object), /belongs to one thread; \w+/);
  }
});
