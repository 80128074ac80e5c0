import { mismatch } from "../_internal/check.ts";
import { markThreadBound } from "../_internal/thread_marks.ts";
import {
  completed,
  currentClock,
  earlyRejection,
  failed,
  suspend,
  type WaitKind,
  type WaitOptions,
  type WaitTarget,
} from "../service/_core/mod.ts";
import { BaseChannel, pushers } from "./_base_channel.ts";
import { BaseReceiver, poppers } from "./_receiver.ts";
import type { PopResult, Receiver, Sender } from "./channel.ts";

interface Operation {
  /** Where the case waits. */
  readonly target: WaitTarget;
  /** Carries the case out if that takes no waiting. */
  attempt(): object | undefined;
  /**
   * Queues the case. `onDone` is called in the same step in which it is carried out. A pop declines
   * its value unless `stillWants`.
   */
  enqueue(
    onDone: (result: object) => void,
    onFail: (error: unknown) => void,
    stillWants: () => boolean,
  ): { leave(): void };
}

let caseOf: <Result>(operation: Operation) => SelectCase<Result>;
let operationOf: (selectCase: SelectCase<unknown>) => Operation;

/** One thing that {@linkcode select} can do. It does nothing by itself, and can be used again. */
export class SelectCase<Result> {
  readonly #operation: Operation;
  declare private readonly result: Result;

  static {
    markThreadBound(this, "send the ThreadChannel, and make the case there");
    caseOf = (operation) => new SelectCase(operation);
    operationOf = (selectCase) => selectCase.#operation;
  }

  private constructor(operation: unknown) {
    this.#operation = operation as Operation;
  }
}

/**
 * What {@linkcode select} resolves to: the key of the case that was carried out, and its result.
 */
export type SelectResult<C> =
  | { [K in keyof C]: { key: K } & (C[K] extends SelectCase<infer R> ? R : never) }[keyof C]
  | { key: undefined; status: "timeout" };

function unsupported(channel: unknown): TypeError {
  const expected = "one of Weft's in-process channels (let a fiber copy any other into one)";
  return new TypeError(mismatch("select", "channel", expected, channel));
}

/** The case of popping from a channel or a Broadcast subscriber. */
export function popFrom<T>(channel: Receiver<T>): SelectCase<PopResult<T, "closed">> {
  if (!(channel instanceof BaseReceiver)) throw unsupported(channel);
  return caseOf({
    target: channel[poppers].target,
    attempt() {
      const result = channel.tryPop();
      return result.status === "empty" ? undefined : result;
    },
    enqueue: (onDone, onFail, stillWants) =>
      channel[poppers].subscribe((result) => stillWants() && onDone(result), stillWants, onFail),
  });
}

/** The case of pushing a value to a channel. */
export function pushTo<T>(
  channel: Sender<T>,
  value: NoInfer<T>,
): SelectCase<{ status: "success" | "closed" }> {
  if (!(channel instanceof BaseChannel)) throw unsupported(channel);
  return caseOf({
    target: channel[pushers].target,
    attempt() {
      const status = channel.tryPush(value);
      return status === "full" ? undefined : { status };
    },
    enqueue: (onDone, onFail) =>
      channel[pushers].subscribe((status) => onDone({ status }), value, onFail),
  });
}

const SELECT: WaitKind<object> = {
  name: "select",
  onTimeout: () => ({ key: undefined, status: "timeout" }),
};

/**
 * Carries out exactly one case, or none if it times out or is interrupted. Of several that are
 * ready it draws one at random, so a case that is always ready does not starve the others.
 *
 * ```ts
 * import { popFrom, select, UnboundedChannel } from "@weft/weft";
 *
 * const [jobs, quit] = [new UnboundedChannel<number>(), new UnboundedChannel<void>()];
 * jobs.tryPush(7);
 * const result = await select({ job: popFrom(jobs), quit: popFrom(quit) }, { timeout: 100 });
 * if (result.key === "job" && result.status === "success") console.log(result.value);
 * ```
 */
export function select<C extends Record<string, SelectCase<unknown>>>(
  cases: C,
  options?: WaitOptions,
): Promise<SelectResult<C>> {
  const rejection = checkCases(cases, options) ?? earlyRejection(options);
  if (rejection !== undefined) return rejection;

  const keys = Object.keys(cases);
  const { random } = currentClock();
  for (let untried = keys.length; untried > 0;) {
    const index = Math.floor(random() * untried--);
    const key = keys[index];
    [keys[index], keys[untried]] = [keys[untried], key];
    try {
      const result = operationOf(cases[key]).attempt();
      if (result !== undefined) return completed({ key, ...result } as SelectResult<C>);
    } catch (error) {
      return failed(error);
    }
  }

  const leaveAll = (): void => entries.forEach((entry) => entry.leave());
  // An abort that withdraws a lingering `popMany` must not grant a select with the same signal.
  const stillWants = (): boolean => !wait.isAborted;
  const entries = keys.map((key) =>
    operationOf(cases[key]).enqueue(
      (result) => (leaveAll(), void wait.wake({ key, ...result })),
      (error) => (leaveAll(), wait.fail(error)),
      stillWants,
    )
  );
  const targets = keys.map((key) => operationOf(cases[key]).target);
  const wait = suspend(SELECT, options, {
    isExternal: targets.some((target) => target.isExternal),
    keepsAlive: targets.find((target) => target.keepsAlive)?.keepsAlive,
    withdrawn: leaveAll,
  });
  return wait.promise as Promise<SelectResult<C>>;
}

function checkCases(cases: object, options: WaitOptions | undefined): Promise<never> | undefined {
  const entries = Object.entries(cases ?? {});
  if (entries.length === 0 && Object.values(options ?? {}).every((each) => each === undefined)) {
    return failed(new RangeError("Cannot select: with no case and no timeout it would never end"));
  }
  for (const [key, value] of entries) {
    if (value instanceof SelectCase) continue;
    const expected = "the result of popFrom() or pushTo()";
    return failed(new TypeError(mismatch("select", `case "${key}"`, expected, value)));
  }
}
