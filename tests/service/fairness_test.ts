import assert from "node:assert/strict";
import {
  AutoResetEvent,
  BoundedChannel,
  PriorityOrder,
  sleepFor,
  thisFiber,
  UnboundedChannel,
} from "@weft/weft";
import { delay, testService } from "../support/mod.ts";

// Each loop runs until it is told that the timer and the request were served, or else gives up.
const LOOPS = {
  "one fiber yields": (service, goOn) => [service.execute(async () => {
    while (goOn()) await thisFiber.yield();
  })],
  "two pass a value back and forth": (service, goOn) => {
    const [there, back] = [new BoundedChannel(1), new BoundedChannel(1)];
    return [
      service.execute(async () => {
        using _closes = there;
        while (goOn()) await there.push(1).then(() => back.pop());
      }),
      service.execute(async () => {
        for await (const value of there) await back.push(value);
      }),
    ];
  },
  "one pushes and pops alone": (service, goOn) => [service.execute(async () => {
    const channel = new UnboundedChannel();
    while (goOn()) await channel.push(1).then(() => channel.pop());
  })],
  "one catches its own cancellation": (service, goOn) => [service.execute(async () => {
    thisFiber.current.cancel();
    while (goOn()) await sleepFor(1).catch(() => {});
  })],
  "each fiber starts the next": (service, goOn) => {
    const last = Promise.withResolvers();
    const link = () => void (goOn() ? service.execute(link) : last.resolve());
    return [service.execute(link), last.promise];
  },
  "code outside any fiber always has to wait": (_service, goOn) => [(async () => {
    const event = new AutoResetEvent();
    while (goOn()) await Promise.all([event.wait(), event.set()]);
  })()],
};

for (const [name, start] of Object.entries(LOOPS)) {
  for (const algorithm of [undefined, new PriorityOrder()]) {
    const order = algorithm?.constructor.name ?? "the default";
    Deno.test(`timers, fibers and I/O are served while ${name}, under ${order}`, async () => {
      await using service = testService({ algorithm });
      await using server = Deno.serve(
        { hostname: "127.0.0.1", port: 0, onListen() {} },
        () => new Response("served"),
      );
      let [isServed, gaveUp] = [false, false];
      const end = performance.now() + 20_000;
      const loops = start(service, () => !isServed && !(gaveUp = performance.now() > end));
      const [text] = await Promise.all([
        fetch(`http://127.0.0.1:${server.addr.port}`).then((reply) => reply.text()),
        delay(10),
        service.execute(sleepFor, 10),
      ]);
      isServed = true;
      await Promise.all(loops);
      assert.deepEqual([text, gaveUp], ["served", false]);
    });
  }
}

Deno.test("a busy service does not hold another to one foreign await in each time slice", async () => {
  await using busy = testService();
  await using other = testService();
  let [turns, started] = [0, 0];
  const foreign = Promise.withResolvers();
  busy.execute(async () => {
    while (true) await thisFiber.yield();
  });
  for (let n = 0; n < 2_000; n++) other.execute(() => (started++, foreign.promise));
  for (; started < 2_000; turns++) await delay(0);
  foreign.resolve();
  assert.ok(turns < 500, `it took ${turns} turns`);
});
