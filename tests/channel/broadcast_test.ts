import assert from "node:assert/strict";
import { Broadcast } from "@weft/weft";

Deno.test("each subscriber gets the values from its subscription on", async () => {
  const broadcast = new Broadcast(4);
  broadcast.push("unheard");
  const early = Array.fromAsync(broadcast.subscribe());
  broadcast.push(undefined);
  const late = broadcast.subscribe();
  broadcast.push(2);
  broadcast[Symbol.dispose]();
  assert.equal(broadcast.push(3), "closed");
  assert.deepEqual([await early, await Array.fromAsync(late)], [[undefined, 2], [2]]);
  assert.deepEqual(await broadcast.subscribe().pop(), { status: "closed" });
});

Deno.test("a slow subscriber loses its oldest values, and nobody else does", () => {
  const broadcast = new Broadcast(2);
  const [slow, quick] = [broadcast.subscribe(), broadcast.subscribe()];
  const heard = [1, 2, 3, 4, 5].map((n) => (broadcast.push(n), quick.tryPop().value));
  assert.deepEqual([heard, quick.lagged], [[1, 2, 3, 4, 5], 0]);
  assert.deepEqual([slow.tryPop().value, slow.tryPop().value, slow.lagged], [4, 5, 3]);
  assert.equal(slow.tryPop().status, "empty");
});

Deno.test("closing a subscriber wakes it and leaves the others", async () => {
  const broadcast = new Broadcast(1);
  const [leaves, stays] = [broadcast.subscribe(), broadcast.subscribe()];
  const waiting = leaves.pop();
  leaves[Symbol.dispose]();
  broadcast.push(1);
  assert.deepEqual([await waiting, leaves.tryPop()], [{ status: "closed" }, { status: "closed" }]);
  assert.equal(await stays.valuePop(), 1);
  assert.throws(() => new Broadcast(0), /capacity must be an integer of at least 1/);
});
