import assert from "node:assert/strict";
import {
  popFrom,
  pushTo,
  RendezvousChannel,
  scope,
  select,
  sleepUntil,
  TimeoutError,
  withTimeout,
} from "@weft/weft";
import { explore } from "@weft/weft/testing";
import { holdToGuarantees, row } from "../support/guarantees.ts";
import { delay, parked, range, testService } from "../support/mod.ts";
import { holdToChannelContract } from "./channel_contract.ts";

const make = () => new RendezvousChannel();
const success = (value) => ({ status: "success", value });
const SELECT = { timeout: { key: undefined, status: "timeout" }, shown: "select" };

holdToChannelContract("RendezvousChannel", make, { isBounded: false, hasBuffer: false });

// A grant is the other side's call, which waits for its partner.
// deno-fmt-ignore
holdToGuarantees({
  "RendezvousChannel.pop": row(make, (c, o) => c.pop(o), (c) => void c.push(1), { timeout: { status: "timeout" } }),
  "RendezvousChannel.push": row(make, (c, o) => c.push(1, o), (c) => void c.pop(), { timeout: "timeout" }),
  "select with popFrom(RendezvousChannel)": row(make, (c, o) => select({ a: popFrom(c) }, o), (c) => void c.push(1), SELECT),
  "select with pushTo(RendezvousChannel)": row(make, (c, o) => select({ a: pushTo(c, 1) }, o), (c) => void c.pop(), SELECT),
});

Deno.test("RendezvousChannel: pushes wait in order, and nothing is queued", async () => {
  const channel = make();
  assert.equal(channel.tryPush("nobody pops"), "full");
  const values = [1, undefined, null, "refused"];
  const pushes = values.map((value) => channel.push(value));
  assert.deepEqual([channel.size, channel.isEmpty], [0, true]);
  for (const value of values.slice(0, 3)) assert.deepEqual(await channel.pop(), success(value));
  channel.close();
  assert.deepEqual(await Promise.all(pushes), ["success", "success", "success", "closed"]);
  assert.equal(channel.tryPop().status, "closed");
});

Deno.test("RendezvousChannel: a push interrupted at the hand-over tells the truth", async () => {
  await using service = testService();
  for (const isPopFirst of [true, false]) {
    const channel = make();
    const pusher = service.execute(() => channel.push("x").catch((error) => error.name));
    await parked(pusher);
    if (!isPopFirst) pusher.interrupt();
    const popped = channel.tryPop();
    if (isPopFirst) pusher.interrupt();
    assert.deepEqual(
      [popped, await pusher],
      isPopFirst ? [success("x"), "success"] : [{ status: "empty" }, "FiberInterruptedError"],
    );
  }
});

Deno.test("RendezvousChannel: when limits fall on the hand-over, both sides agree", async () => {
  const outcomes = new Set();
  await explore(async (service) => {
    const channel = make();
    const deadline = service.now() + 5;
    const missed = (error) => (assert.ok(error instanceof TimeoutError), "timeout");
    const [pushed, popped] = await scope((group) =>
      Promise.all([
        group.execute(() => withTimeout({ deadline }, () => channel.push("x")).catch(missed)),
        group.execute(() => sleepUntil(deadline).then(() => channel.pop({ timeout: 1 }))),
      ])
    );
    assert.equal(popped.status, pushed);
    outcomes.add(pushed);
  });
  assert.deepEqual(outcomes, new Set(["success", "timeout"]));
});

Deno.test("RendezvousChannel: a select meets another, and never itself", async () => {
  const channel = make();
  const either = (value, options?) =>
    select({ pop: popFrom(channel), push: pushTo(channel, value) }, options);
  assert.equal((await either("alone", { timeout: 1 })).status, "timeout");
  const results = await Promise.all([either(0), either(1)]);
  const pusher = results.findIndex(({ key }) => key === "push");
  assert.deepEqual(results[1 - pusher], { key: "pop", ...success(pusher) });
  assert.deepEqual([channel.tryPop().status, channel.tryPush(2)], ["empty", "full"]);
});

Deno.test("RendezvousChannel: only a pending read takes a value", async () => {
  for (const leave of [(reader) => reader.cancel(), (reader) => reader.releaseLock()]) {
    const channel = make();
    const reader = channel.readable.getReader();
    assert.equal(await channel.push("unread", { timeout: 1 }), "timeout");
    const [read] = await Promise.all([reader.read(), channel.push("read")]);
    assert.equal(read.value, "read");
    const reading = reader.read().catch(() => {});
    await delay(1);
    await leave(reader);
    await reading;
    assert.equal(channel.tryPush("kept"), "full");
  }
});

Deno.test("RendezvousChannel: stop() withdraws the waiting pushes", async () => {
  const channel = make();
  const service = testService();
  await parked(...range(3).map((n) => service.execute(() => channel.push(n))));
  await service[Symbol.asyncDispose]();
  assert.equal(channel.tryPop().status, "empty");
});
