import assert from "node:assert/strict";
import * as weft from "@weft/weft";
import { BoundedChannel, MemoryRateLimiter, Mutex, ThreadChannel } from "@weft/weft";
import { RedisChannel } from "@weft/weft/channel/redis";
import { RedisRateLimiter } from "@weft/weft/rate-limit/redis";
import { testService } from "../../support/mod.ts";

Deno.test("an argument that belongs to one thread is refused, with what to use instead", async () => {
  await using service = testService();
  const cases = [
    [new Mutex(), /use a ThreadMutex/],
    [{ jobs: new BoundedChannel(1) }, /use a ThreadChannel/],
    [new MemoryRateLimiter({ burst: 1, rate: 1 }), /use a ThreadRateLimiter/],
    [AbortSignal.abort(), /`signal` option/],
  ];
  for (const [value, message] of cases) {
    await assert.rejects(service.async(() => {}, value).join(), { name: "WorkerError", message });
  }
});

Deno.test("every public class is an error, is shared, or is marked as one thread's", () => {
  const classes = Object.values({ ...weft, RedisChannel, RedisRateLimiter }).filter((value) =>
    /^class /.test(String(value.prototype?.constructor)) && !(value.prototype instanceof Error) &&
    !value.name.startsWith("Thread")
  );
  assert.ok(classes.length > 20);
  const channel = new ThreadChannel(1);
  for (const { name, prototype } of classes) {
    assert.throws(() => channel.tryPush(Object.create(prototype)), /belongs to one thread; /, name);
  }
});

Deno.test("a cancelled task takes no value that is pushed after the cancellation", async () => {
  await using service = testService({ workers: 1 });
  for (let round = 0; round < 20; round++) {
    const channel = new ThreadChannel(1);
    const waiting = Promise.withResolvers();
    const task = service.async(
      (channel, tell) => Promise.all([channel.valuePop(), tell()]),
      channel,
      waiting.resolve,
    );
    await waiting.promise;
    task.cancel();
    channel.tryPush(round);
    // The one worker takes this task only when the last has ended.
    await service.async(() => {});
    assert.deepEqual(channel.tryPop(), { status: "success", value: round });
  }
});
