import {
  AutoResetEvent,
  Barrier,
  BoundedChannel,
  Broadcast,
  ConditionVariable,
  CountDownEvent,
  FiberGroup,
  interruptible,
  ManualResetEvent,
  Mutex,
  popFrom,
  pushTo,
  RwLock,
  select,
  Semaphore,
  UnboundedChannel,
  UniqueLock,
} from "@weft/weft";
import { holdToGuarantees, row } from "./support/guarantees.ts";

const tap = (value, change) => (change(value), value);
const lockedMutex = () => tap(new Mutex(), (mutex) => mutex.tryLock());
const fullChannel = () => tap(new BoundedChannel(1), (channel) => channel.tryPush(0));
const emptyChannel = () => new UnboundedChannel();
const set = (event) => event.set();
const wait = (it, options) => it.wait(options);
const unlock = (mutex) => mutex.unlock();
const pop = (channel, options) => channel.pop(options);
const feed = (channel) => channel.tryPush(1);
const drain = (channel) => channel.tryPop();
const POP = { timeout: { status: "timeout" } };
const SELECT = { timeout: { key: undefined, status: "timeout" }, shown: "select" };

/** A fiber that ends when its gate is set. */
function gated(service) {
  const gate = new ManualResetEvent();
  const fiber = service.execute(() => gate.wait());
  const group = tap(new FiberGroup(), (group) => group.add(fiber));
  return { fiber, group, end: () => (gate.set(), fiber.wait()) };
}
const GATED = { all: true, remote: true };

function writeLocked() {
  const lock = new RwLock();
  const held = [lock.tryWrite()];
  return { lock, held, release: () => held.splice(0).forEach((guard) => guard[Symbol.dispose]()) };
}

function subscribed() {
  const broadcast = new Broadcast(4);
  return { broadcast, receiver: broadcast.subscribe() };
}

/** Comes to the barrier until the round is full. What is left over for the next round leaves. */
function fillRound(barrier) {
  const controller = new AbortController();
  for (let n = 0; n < 5; n++) barrier.wait({ signal: controller.signal }).catch(() => {});
  controller.abort();
}

/** The condition variable's own queue, with a lock that is always free. */
const NO_LOCK = { lock: () => Promise.resolve(), tryLock: () => true, unlock() {} };

// deno-fmt-ignore
holdToGuarantees({
  "Mutex.lock": row(lockedMutex, (m, o) => m.lock(o), unlock),
  "Mutex.guard": row(lockedMutex, (m, o) => m.guard(o), unlock, { shown: "Mutex.lock" }),
  "UniqueLock.lock": row(lockedMutex, (m, o) => new UniqueLock(m, "defer").lock(o), unlock, { shown: "Mutex.lock" }),
  "ConditionVariable.wait": row(() => new ConditionVariable(), (c, o) => c.wait(NO_LOCK, o), (c) => c.notifyOne(), { timeout: false, fleeting: true }),
  "AutoResetEvent.wait": row(() => new AutoResetEvent(), wait, set),
  "ManualResetEvent.wait": row(() => new ManualResetEvent(), wait, set, { all: true }),
  "CountDownEvent.wait": row(() => new CountDownEvent(1), wait, set, { all: true }),
  "Semaphore.acquire": row(() => new Semaphore(0), (s, o) => s.acquire(o), (s) => s.release()),
  "Semaphore.guard": row(() => new Semaphore(0), (s, o) => s.guard(o), (s) => s.release(), { shown: "Semaphore.acquire" }),
  "RwLock.read": row(writeLocked, (l, o) => l.lock.read(o), (l) => l.release(), { all: true }),
  "RwLock.write": row(writeLocked, (l, o) => l.lock.write(o).then((g) => l.held.push(g)), (l) => l.release()),
  "Barrier.wait": row(() => new Barrier(6), wait, fillRound, { all: true, fleeting: true }),
  "UnboundedChannel.pop": row(emptyChannel, pop, feed, POP),
  "BoundedChannel.pop": row(() => new BoundedChannel(1), pop, feed, POP),
  "BoundedChannel.push": row(fullChannel, (c, o) => c.push(1, o), drain, { timeout: "timeout" }),
  "Channel.valuePop": row(emptyChannel, (c, o) => c.valuePop(o), feed, { shown: "UnboundedChannel.pop" }),
  "Channel iteration": row(emptyChannel, (c) => c[Symbol.asyncIterator]().next(), feed, { noOptions: true, shown: "UnboundedChannel.pop" }),
  "Broadcast.pop": row(subscribed, (b, o) => b.receiver.pop(o), (b) => b.broadcast.push(1), POP),
  "select with popFrom": row(emptyChannel, (c, o) => select({ a: popFrom(c), b: popFrom(emptyChannel()) }, o), feed, SELECT),
  "select with pushTo": row(fullChannel, (c, o) => select({ a: pushTo(c, 1), b: popFrom(emptyChannel()) }, o), drain, SELECT),
  "Fiber.join": row(gated, (g, o) => g.fiber.join(o), (g) => g.end(), GATED),
  "Fiber.wait": row(gated, (g, o) => g.fiber.wait(o), (g) => g.end(), GATED),
  "FiberGroup.joinAll": row(gated, (g, o) => g.group.joinAll(o), (g) => g.end(), GATED),
  "interruptible": row(() => ({ gate: Promise.withResolvers() }), (p, o) => interruptible(() => p.gate.promise, o), (p) => p.gate.resolve(), GATED),
});
