import { AsyncLocalStorage, AsyncResource } from "node:async_hooks";

/** A value that follows code across `await`. */
export interface AsyncVariable<T> {
  get(): T | undefined;
  /** The caller's async context, in which this variable alone is changed. */
  frameWith(value: T | undefined): Frame;
  enter<R>(frame: Frame, fn: () => R): R;
  /** Calls `fn` with no value in this variable, in any other, or in any AsyncLocalStorage. */
  enterEmpty<R>(fn: () => R): R;
}

export type Frame = object;

function onAsyncLocalStorage<T>(): AsyncVariable<T> {
  const storage = new AsyncLocalStorage<T | undefined>();
  // It is what `AsyncLocalStorage.snapshot` wraps in a function, at many times the cost.
  const capture = () => new AsyncResource("Weft");
  return {
    get: () => storage.getStore(),
    frameWith: (value) => storage.run(value, capture),
    enter: (frame, fn) => (frame as AsyncResource).runInAsyncScope(fn),
    // No public call clears every storage, so the context of this module's loading stands in.
    enterEmpty: AsyncLocalStorage.snapshot(),
  };
}

/** The V8 slot under Deno's AsyncLocalStorage, which holds an object with a key for each. */
interface Slot<T> {
  getAsyncContext(): Record<symbol, T | undefined> | undefined;
  setAsyncContext(frame: Frame | undefined): void;
}

function onSlot<T>({ getAsyncContext, setAsyncContext }: Slot<T>): AsyncVariable<T> {
  const KEY = Symbol("Weft");
  /** The frame where no other variable is set. It is half the size of a copied one. */
  class SoleFrame {
    [KEY]: T | undefined;
    constructor(value: T | undefined) {
      this[KEY] = value;
    }
  }
  function enter<R>(frame: Frame | undefined, fn: () => R): R {
    const outer = getAsyncContext();
    setAsyncContext(frame);
    try {
      return fn();
    } finally {
      setAsyncContext(outer);
    }
  }
  return {
    get: () => getAsyncContext()?.[KEY],
    frameWith(value) {
      const outer = getAsyncContext();
      const isSole = outer === undefined || outer instanceof SoleFrame;
      return isSole ? new SoleFrame(value) : { ...outer, [KEY]: value };
    },
    enter,
    enterEmpty: (fn) => enter(undefined, fn),
  };
}

/** Whether the variable and an AsyncLocalStorage each keep their value when the other is set. */
function coexists(variable: AsyncVariable<string>): boolean {
  const storage = new AsyncLocalStorage<string>();
  const frame = storage.run("theirs", () => variable.frameWith("ours"));
  return variable.get() === undefined &&
    variable.enter(
      frame,
      () => storage.getStore() === "theirs" && storage.run("nested", variable.get) === "ours",
    );
}

/**
 * `AsyncLocalStorage.run` takes 0.75 µs and 380 bytes, more than all the rest of a fiber; a key in
 * the slot beneath it takes 30 ns and 32 bytes. The slot is not a stable API, so it is used only
 * where it is there and behaves as expected.
 */
export function createAsyncVariable<T>(): AsyncVariable<T> {
  try {
    const runtime = Deno as unknown as { internal: symbol; [key: symbol]: { core: Slot<never> } };
    const slot = runtime[runtime.internal].core;
    if (coexists(onSlot<string>(slot))) return onSlot<T>(slot);
  } catch {
    // This runtime has no such slot.
  }
  return onAsyncLocalStorage();
}
