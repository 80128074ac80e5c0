import assert from "node:assert/strict";
import { FiberGroup, Mutex, sleepFor, thisFiber, UnboundedChannel } from "@weft/weft";
import { heapUsed, parked, range, testService } from "../support/mod.ts";

Deno.test("after 100,000 sleeping children are interrupted, the heap is back at its level", async () => {
  await using service = testService();
  const { signal } = new AbortController();
  const round = async (count) => {
    const children = range(count).map(() => service.execute({ signal }, sleepFor, 600_000));
    await thisFiber.yield();
    for (const child of children) child.interrupt();
    for (const child of children) await child.wait();
  };
  const growth = await service.execute(async () => {
    await round(1_000);
    const before = await heapUsed();
    await round(100_000);
    return await heapUsed() - before;
  });
  assert.ok(growth < 1_000_000, `the heap grew by ${growth} bytes`);
});

Deno.test("nothing that outlives a fiber refers to it", async () => {
  await using service = testService();
  const [group, mutex, channel] = [new FiberGroup(), new Mutex(), new UnboundedChannel()];
  const { signal } = new AbortController();
  const refs = [];
  const start = () => {
    const fiber = service.execute({ signal }, async () => {
      // It is the first to arm the timer, to listen to the signal and to ask for the stream.
      service.execute({ signal }, sleepFor, 600_000);
      channel.readable;
      using _lock = await mutex.guard();
      await channel.pop({ timeout: 1, signal });
      const result = {};
      refs.push(new WeakRef(result));
      return result;
    });
    group.add(fiber);
    refs.push(new WeakRef(fiber));
  };
  start();
  await group.joinAll();
  await heapUsed();
  assert.deepEqual(refs.map((ref) => ref.deref()), [undefined, undefined]);
  assert.equal(service.size + group.size, 1);
});

Deno.test("a parked fiber takes at most 1 KB of heap", async () => {
  await using service = testService();
  const channel = new UnboundedChannel();
  const body = async () => void await channel.pop();
  const before = await heapUsed();
  for (let n = 1; n < 60_000; n++) service.execute(body);
  await parked(service.execute(body));
  const each = (await heapUsed() - before) / service.size;
  channel.close();
  await service.run();
  assert.ok(each <= 1024, `${each} bytes each`);
});
