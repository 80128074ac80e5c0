import assert from "node:assert/strict";
import { BoundedChannel, Broadcast, popFrom, pushTo, select, UnboundedChannel } from "@weft/weft";
import { simulate } from "@weft/weft/testing";

Deno.test("of cases that become ready in one tick, exactly one is carried out", async () => {
  const [a, b, full] = [new UnboundedChannel(), new UnboundedChannel(), new BoundedChannel(1)];
  full.tryPush("old");
  const selecting = select({ a: popFrom(a), again: popFrom(b), b: popFrom(b), c: pushTo(full, 0) });
  a.tryPush("first");
  b.tryPush("second");
  full.tryPop();
  assert.deepEqual(await selecting, { key: "a", status: "success", value: "first" });
  assert.deepEqual([a.size, b.size, full.size], [0, 1, 0]);
});

Deno.test("select pushes, hears a subscriber, and reports a closed channel", async () => {
  const [channel, broadcast] = [new BoundedChannel(1), new Broadcast(1)];
  const cases = { out: pushTo(channel, 1), news: popFrom(broadcast.subscribe()) };
  assert.deepEqual(await select(cases), { key: "out", status: "success" });
  const hearing = select(cases);
  broadcast.push("extra");
  assert.deepEqual(await hearing, { key: "news", status: "success", value: "extra" });
  const closing = select(cases);
  channel.close();
  assert.deepEqual(await closing, { key: "out", status: "closed" });
  assert.deepEqual(await Array.fromAsync(channel), [1]);
  assert.deepEqual(await select({ in: popFrom(channel) }), { key: "in", status: "closed" });
});

Deno.test("two selects meet each other", async () => {
  const channel = new BoundedChannel(1);
  const results = await Promise.all([
    select({ in: popFrom(channel) }),
    select({ out: pushTo(channel, 5) }),
  ]);
  assert.deepEqual([results[0].value, results[1].status, channel.size], [5, "success", 0]);
});

Deno.test("cases that are always ready share the turns evenly", () =>
  simulate(async () => {
    const sink = () => pushTo(new UnboundedChannel(), 0);
    const cases = { a: sink(), never: popFrom(new UnboundedChannel()), b: sink() };
    const counts = { a: 0, b: 0 };
    for (let n = 0; n < 1000; n++) counts[(await select(cases)).key]++;
    assert.ok(counts.a > 430 && counts.b > 430, JSON.stringify(counts));
  }));

Deno.test("select refuses what it cannot carry out", async () => {
  await assert.rejects(select({}), /never end/);
  await assert.rejects(select({}, {}), /never end/);
  assert.equal((await select({}, { timeout: 0 })).status, "timeout");
  await assert.rejects(select({ a: new UnboundedChannel() }), /case "a" must be .*popFrom/);
  assert.throws(() => popFrom({ pop() {} }), /Cannot select: channel must be/);
  assert.throws(() => pushTo(new Broadcast(1), 1), /instance of Broadcast/);
});
