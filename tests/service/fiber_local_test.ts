import assert from "node:assert/strict";
import {
  FiberGroup,
  FiberLocal,
  ManualResetEvent,
  mapConcurrent,
  scope,
  thisFiber,
  withTimeout,
} from "@weft/weft";
import { heapUsed, testService } from "../support/mod.ts";

const user = new FiberLocal();
const read = () => user.get();

Deno.test("FiberLocal: each fiber has its own value, and there is none outside", async () => {
  await using service = testService();
  const other = new FiberLocal();
  const keep = async (value) => {
    user.set(value);
    await thisFiber.yield();
    return [await withTimeout(1000, read), other.get()];
  };
  const fibers = ["a", "b"].map((value) => service.execute(keep, value));
  assert.deepEqual(await Promise.all(fibers), [["a", undefined], ["b", undefined]]);
  assert.equal(user.get(), undefined);
  assert.throws(() => user.set(1), /outside a fiber: start this code with service.execute/);
});

Deno.test("FiberLocal: children, callbacks and exit hooks read it, and roots do not", async () => {
  await using service = testService();
  const seen = {};
  await service.execute(async () => {
    user.set("Ada");
    thisFiber.atExit(() => seen.hook = read());
    seen.body = await scope(read);
    seen.member = await scope((group) => group.execute(read));
    [seen.call] = await Array.fromAsync(mapConcurrent([0], read, { limit: 1 }));
    seen.callback = await service.async((ask) => ask(), read);
    assert.equal(await service.execute(read), undefined);
    assert.equal(await new FiberGroup().execute(read), undefined);
  });
  assert.deepEqual(seen, { body: "Ada", member: "Ada", call: "Ada", callback: "Ada", hook: "Ada" });
});

Deno.test("FiberLocal: a later value goes down, until a fiber has set its own", async () => {
  await using service = testService();
  await service.execute(async () => {
    const [started, changed] = [new ManualResetEvent(), new ManualResetEvent()];
    const later = () => scope(() => changed.wait().then(read));
    const results = scope((group) =>
      Promise.all([
        group.execute(later),
        group.execute(() => (user.set(undefined), later())),
        group.execute(() => (user.set("own"), started.set(), later())),
      ])
    );
    await started.wait();
    user.set("parent's");
    changed.set();
    assert.deepEqual(await results, ["parent's", undefined, "own"]);
    assert.equal(read(), "parent's");
  });
});

Deno.test("FiberLocal: members read what the scope's body set, and its caller does not", async () => {
  await using service = testService();
  await service.execute(async () => {
    user.set("caller");
    assert.equal(await scope((group) => (user.set("body"), group.execute(read))), "body");
    assert.equal(read(), "caller");
  });
});

Deno.test("FiberLocal: it is read and changed through 100,000 nested scopes", async () => {
  await using service = testService();
  const [reached, changed] = [new ManualResetEvent(), new ManualResetEvent()];
  const descend = (depth) => {
    assert.equal(read(), "first");
    return depth > 0 ? scope(() => descend(depth - 1)) : (reached.set(), changed.wait().then(read));
  };
  await service.execute(async () => {
    user.set("first");
    const deepest = descend(100_000);
    await reached.wait();
    user.set("second");
    changed.set();
    assert.equal(await deepest, "second");
  });
});

Deno.test("FiberLocal: a value goes with its fiber", async () => {
  await using service = testService();
  const ref = await service.execute(() => (user.set({}), new WeakRef(read())));
  await heapUsed();
  assert.equal(ref.deref(), undefined);
});

Deno.test("FiberLocal: a member of a scope reads the value of the member that began it", async () => {
  const local = new FiberLocal();
  const seen = await scope((group) => {
    local.set("body");
    return group.execute(() => (local.set("member"), group.execute(() => local.get())));
  });
  assert.equal(seen, "member");
});
