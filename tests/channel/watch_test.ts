import assert from "node:assert/strict";
import {
  ChannelClosedError,
  popFrom,
  select,
  sleepFor,
  TimeoutError,
  UnboundedChannel,
  Watch,
  withTimeout,
} from "@weft/weft";
import { simulate } from "@weft/weft/testing";
import { holdToGuarantees, row } from "../support/guarantees.ts";
import { heapUsed, range } from "../support/mod.ts";

const success = (value) => ({ status: "success", value });
const [EMPTY, CLOSED] = [{ status: "empty" }, { status: "closed" }];

/** A watch, and a subscriber that has seen its value. */
function upToDate() {
  const watch = new Watch(0);
  const updates = watch.subscribe();
  updates.tryPop();
  return { watch, updates };
}

// deno-fmt-ignore
holdToGuarantees({
  "Watch.pop": row(upToDate, (w, o) => w.updates.pop(o), (w) => w.watch.set(1), { timeout: { status: "timeout" } }),
  "select with popFrom(Watch)": row(upToDate, (w, o) => select({ a: popFrom(w.updates) }, o), (w) => w.watch.set(1), { timeout: { key: undefined, status: "timeout" }, shown: "select" }),
});

Deno.test("Watch: a subscriber gets the present value, and then the newest unseen", () => {
  const watch = new Watch(undefined);
  const [quick, slow] = [watch.subscribe(), watch.subscribe()];
  assert.deepEqual([quick.tryPop(), quick.tryPop()], [success(undefined), EMPTY]);
  for (const value of [1, 2, 2]) {
    watch.set(value);
    assert.deepEqual([watch.value, quick.tryPop()], [value, success(value)]);
  }
  assert.deepEqual([slow.tryPop(), slow.tryPop()], [success(2), EMPTY]);
});

Deno.test("Watch: after close everyone gets the last value once, and set throws", async () => {
  const { watch, updates } = upToDate();
  const behind = watch.subscribe();
  const waits = [updates.pop(), updates.pop()];
  watch.set("last");
  watch[Symbol.dispose]();
  assert.deepEqual(await Promise.all(waits), [success("last"), CLOSED]);
  for (const each of [behind, watch.subscribe()]) {
    assert.deepEqual(await Array.fromAsync(each), ["last"]);
  }
  assert.throws(() => watch.set("later"), ChannelClosedError);
  assert.equal(watch.value, "last");
});

Deno.test("Watch: disposing of a subscriber ends its pops alone", async () => {
  const { watch, updates } = upToDate();
  const waiting = updates.pop();
  updates[Symbol.dispose]();
  watch.set(1);
  assert.deepEqual([await waiting, updates.tryPop()], [CLOSED, CLOSED]);
  assert.deepEqual(watch.subscribe().tryPop(), success(1));
});

Deno.test("Watch: a select or a limit that ended otherwise has seen nothing", () =>
  simulate(async () => {
    const { watch, updates } = upToDate();
    const other = new UnboundedChannel();
    const selecting = select({ update: popFrom(updates), other: popFrom(other) });
    await assert.rejects(withTimeout(5, () => updates.pop()), TimeoutError);
    other.tryPush("x");
    watch.set(1);
    assert.equal((await selecting).key, "other");
    assert.deepEqual(updates.tryPop(), success(1));
  }));

Deno.test("Watch: a subscriber can be piped as a stream", () =>
  simulate(async () => {
    const [watch, copy] = [new Watch(0), new UnboundedChannel()];
    const piping = ReadableStream.from(watch.subscribe()).pipeTo(copy.writable);
    for (const value of [1, 2]) {
      await sleepFor(1);
      watch.set(value);
    }
    watch.close();
    assert.deepEqual(await Array.fromAsync(copy), [0, 1, 2]);
    await piping;
  }));

Deno.test("Watch keeps no subscriber that is not waiting", async () => {
  const watch = new Watch(0);
  const abandon = async () => {
    const updates = watch.subscribe();
    await updates.pop();
    await updates.pop({ timeout: 0 });
    return new WeakRef(updates);
  };
  const references = await Promise.all(range(10).map(abandon));
  await heapUsed();
  assert.deepEqual(references.filter((each) => each.deref() !== undefined), []);
  watch.close();
});
