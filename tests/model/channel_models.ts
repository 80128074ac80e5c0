// Models of the channels, Broadcast, Watch and select. harness.ts says what a model is.
// To the model every call is a select: its `want` has cases, and a plain pop or push has one.
import assert from "node:assert/strict";
import {
  BoundedChannel,
  Broadcast,
  ChannelClosedError,
  popFrom,
  pushTo,
  RendezvousChannel,
  select,
  UnboundedChannel,
  Watch,
} from "@weft/weft";
import { TICK } from "./harness.ts";

/** The model of one channel or subscriber. */
class Lane {
  values = [];
  isFull = false;
  isClosed = false;

  constructor(real, upper = Infinity, lower = 0) {
    Object.assign(this, { real, upper, lower });
  }

  /** Carries the case out and returns its result, or undefined if it has to wait. */
  attempt({ isPush, value }) {
    const { values } = this;
    if (this.isClosed && (isPush || values.length === 0)) return { status: "closed" };
    if (isPush ? this.isFull : values.length === 0) return undefined;
    const result = isPush ? { status: "success" } : { status: "success", value: values.shift() };
    if (isPush) values.push(value);
    if (values.length >= this.upper) this.isFull = true;
    if (values.length <= this.lower) this.isFull = false;
    return result;
  }

  /** Grants the first call that can go on here, and again until none can. */
  serve(waiting) {
    for (const call of waiting) {
      for (const each of call.outcome === undefined ? call.want.cases : []) {
        const result = each.lane === this && this.attempt(each);
        if (!result) continue;
        call.grant(each.key === undefined ? result : { key: each.key, ...result });
        return this.serve(waiting);
      }
    }
  }

  close() {
    this.real.close();
    this.isClosed = true;
  }
}

/** A channel with no buffer: a push and a pop of different calls are carried out together. */
class RendezvousLane extends Lane {
  serve(waiting) {
    const cases = waiting.filter((call) => call.outcome === undefined).flatMap((call) =>
      call.want.cases.filter(({ lane }) => lane === this).map((each) => ({ ...each, call }))
    );
    const grant = ({ call, key }, result) =>
      call.outcome ?? call.grant(key === undefined ? result : { key, ...result });
    if (this.isClosed) {
      // The channel tells its pushers first, which decides the case of a select that has both.
      cases.sort((a, b) => !a.isPush - !b.isPush);
      return cases.forEach((each) => grant(each, { status: "closed" }));
    }
    for (const push of cases.filter((each) => each.isPush)) {
      const pop = cases.find((each) => !each.isPush && each.call !== push.call);
      if (pop === undefined) continue;
      grant(push, { status: "success" });
      return grant(pop, success(push.value));
    }
  }
}

/** A channel whose poppers may take batches. Only the first popper is ever served. */
class BatchLane extends Lane {
  serve(waiting, time) {
    const open = waiting.filter((call) => call.outcome === undefined);
    for (const isPush of [false, true]) {
      const call = open.find((call) => !!call.want.cases[0].isPush === isPush);
      const [each] = call?.want.cases ?? [];
      const result = each && (each.max ? this.#batch(call, each, time) : this.attempt(each));
      if (!result) continue;
      call.grant(each.key === undefined ? result : { key: each.key, ...result });
      return this.serve(waiting, time);
    }
  }

  #batch(call, each, time) {
    const { values } = this;
    if (values.length === 0) return this.attempt(each);
    each.due ??= time + each.linger;
    // At the very instant, the schedule may not have fired the timer yet.
    const isDue = each.due < time || (each.due === time && call.actor.fiber.state !== "waiting");
    const isFinal = values.length >= each.max || this.isFull || this.isClosed;
    if (!isDue && !isFinal && call.deadline > time) return undefined;
    const batch = values.splice(0, each.max);
    if (values.length <= this.lower) this.isFull = false;
    return success(batch);
  }
}

const TIMEOUT = { value: { status: "timeout" } };
const success = (value) => ({ status: "success", value });

function closedStatus(error) {
  if (error instanceof ChannelClosedError) return { status: "closed" };
  throw error;
}

/** Which ready case `select` draws is its own choice, so the model watches it choose. */
function selectStep(step, cases) {
  const want = { cases };
  const real = {};
  for (const { key, lane, isPush, value } of cases) {
    real[key] = isPush ? pushTo(lane.real, value) : popFrom(lane.real);
  }
  const method = (each) => each.isPush ? "tryPush" : "tryPop";
  return step.wait(want, (options) => {
    for (const each of cases) {
      const original = each.lane.real[method(each)];
      each.lane.real[method(each)] = function (value) {
        const result = original.call(this, value);
        if (result !== "full" && result.status !== "empty") want.cases = [each];
        return result;
      };
    }
    const result = select(real, options);
    for (const each of cases) delete each.lane.real[method(each)];
    return result;
  }, { value: { key: undefined, status: "timeout" } });
}

function laneModel(lanes) {
  const onLane = (act) => (step) => act(step, lanes[step.n % lanes.length]);
  const popping = (lane) => ({ cases: [{ lane }] });
  return {
    onLane,
    steps: {
      pop: onLane((step, lane) => step.wait(popping(lane), (o) => lane.real.pop(o), TIMEOUT)),
      valuePop: onLane((step, lane) =>
        step.wait(popping(lane), (o) => lane.real.valuePop(o).then(success, closedStatus))
      ),
      tryPop: onLane((step, lane) =>
        step.try(popping(lane), lane.real.tryPop(), { status: "empty" })
      ),
    },
    serve: (waiting, time) => lanes.forEach((lane) => lane.serve(waiting, time)),
    async finish() {
      for (const lane of lanes) {
        lane.close();
        assert.deepEqual(await Array.fromAsync(lane.real), lane.values);
      }
    },
  };
}

function channelModel(lanes, hasSelect = false) {
  const { onLane, steps, ...model } = laneModel(lanes);
  let count = 0;
  // Each value is distinct, and one is undefined.
  const pushing = (lane) => ({ lane, isPush: true, value: ++count === 2 ? undefined : count });
  const push = onLane((step, lane) => {
    const each = pushing(lane);
    const real = async (options) => ({ status: await lane.real.push(each.value, options) });
    return step.wait({ cases: [each] }, real, TIMEOUT);
  });
  const tryPush = onLane((step, lane) => {
    const each = pushing(lane);
    step.try({ cases: [each] }, { status: lane.real.tryPush(each.value) }, { status: "full" });
  });
  const pushOrClose = onLane((step, lane) => step.n % 7 < 2 ? lane.close() : push(step));
  Object.assign(steps, { push, pushAgain: push, tryPush, pushOrClose });
  if (hasSelect) {
    steps.select = steps.selectAgain = steps.selectOnceMore = (step) => {
      const all = lanes.flatMap((lane) => [{ lane }, pushing(lane)]);
      const cases = all.filter((_, bit) => (step.n >> bit & 1) === 1);
      return selectStep(step, (cases.length > 0 ? cases : all).map(withKey));
    };
  }
  const compare = () => {
    for (const { real, values, isFull, isClosed } of lanes) {
      assert.equal(real.size, values.length, "size");
      assert.equal(real.isClosed, isClosed, "isClosed");
      if (real instanceof BoundedChannel) assert.equal(real.isFull, isFull && !isClosed, "isFull");
    }
  };
  return { ...model, steps, compare };
}

const withKey = (each, index) => ({ ...each, key: `case ${index}` });

function boundedLane(size) {
  const upper = 1 + size % 3;
  const lower = (size >> 2) % upper;
  return new Lane(new BoundedChannel(upper, lower), upper, lower);
}

export const unboundedChannel = () => channelModel([new Lane(new UnboundedChannel())]);
export const boundedChannel = (size) => channelModel([boundedLane(size)]);
export const selection = (size) => channelModel([boundedLane(0), boundedLane(size)], true);

export const rendezvousChannel = () =>
  channelModel([new RendezvousLane(new RendezvousChannel())], true);

export function popMany(size) {
  const upper = [2, 3, 5, Infinity][size % 4];
  const lower = upper === Infinity ? 0 : (size >> 2) % upper;
  const real = upper === Infinity ? new UnboundedChannel() : new BoundedChannel(upper, lower);
  const lane = new BatchLane(real, upper, lower);
  const model = channelModel([lane]);
  model.steps.popMany = model.steps.popManyAgain = model.steps.popManyOnceMore = (step) => {
    const max = 1 + step.n % 4;
    // The fraction keeps the end of a linger off the instants of the timeouts.
    const linger = [0, TICK + 1 / 64, TICK + 1 / 64, Infinity][(step.n >> 2) % 4];
    const call = (options) => real.popMany(max, { ...options, linger });
    return step.wait({ cases: [{ lane, max, linger }] }, call, TIMEOUT);
  };
  model.steps.select = (step) => selectStep(step, [withKey({ lane }, 0)]);
  return { ...model, isUnpaired: true, needsOwnInstants: true };
}

export function watch(_size, referee) {
  const real = new Watch(0);
  const lanes = [];
  let [latest, isClosed] = [0, false];
  const subscribe = () => {
    const lane = Object.assign(new Lane(real.subscribe()), { values: [latest], isClosed });
    lane.close = () => {
      lane.real[Symbol.dispose]();
      Object.assign(lane, { values: [], isClosed: true });
    };
    lanes.push(lane);
  };
  subscribe();
  const { onLane, steps, serve } = laneModel(lanes);
  const set = () => {
    if (isClosed) return assert.throws(() => real.set(-1), ChannelClosedError);
    real.set(++latest);
    for (const lane of lanes) if (!lane.isClosed) lane.values = [latest];
    referee.serve();
  };
  const close = () => {
    real.close();
    isClosed = true;
    for (const lane of lanes) lane.isClosed = true;
  };
  return {
    serve,
    steps: {
      ...steps,
      set,
      setAgain: set,
      select: onLane((step, lane) => selectStep(step, [withKey({ lane }, 0)])),
      change: onLane(({ n }, lane) => n % 7 > 1 ? subscribe() : n % 7 ? lane.close() : close()),
    },
    compare: () => assert.equal(real.value, latest),
    async finish() {
      close();
      for (const lane of lanes) assert.deepEqual(await Array.fromAsync(lane.real), lane.values);
    },
  };
}

export function broadcast(size, referee) {
  const capacity = 1 + size % 2;
  const real = new Broadcast(capacity);
  const lanes = [];
  let [count, isClosed] = [0, false];
  const subscribe = () =>
    lanes.push(Object.assign(new Lane(real.subscribe()), { isClosed, lost: 0 }));
  subscribe();
  const { onLane, steps, ...model } = laneModel(lanes);
  const push = () => {
    assert.equal(real.push(++count), isClosed ? "closed" : "success");
    for (const lane of lanes.filter((lane) => !lane.isClosed)) {
      if (lane.values.push(count) > capacity) lane.values.shift(), lane.lost++;
      referee.serve();
    }
  };
  const close = () => {
    real.close();
    isClosed = true;
    for (const lane of lanes) lane.isClosed = true;
  };
  return {
    ...model,
    steps: {
      ...steps,
      push,
      pushAgain: push,
      select: (step) => selectStep(step, lanes.map((lane) => ({ lane })).map(withKey)),
      change: onLane(({ n }, lane) => n % 7 > 1 ? subscribe() : n % 7 ? lane.close() : close()),
    },
    compare: () => lanes.forEach((lane) => assert.equal(lane.real.lagged, lane.lost, "lagged")),
  };
}
