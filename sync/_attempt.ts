// One attempt of a Once to make its value. The fiber that runs `make` is a root, because it works
// for all the callers and must outlive any one of them. An attempt has one such fiber at a time: a
// caller that comes while a cancelled one cleans up waits for its end, and then gets a new one.
import {
  type Body,
  captureContext,
  type Clock,
  currentClock,
  currentFiber,
  FiberCore,
  inContext,
  outside,
  type ServiceCore,
  stoppedError,
  type WaitOptions,
  WaitQueue,
} from "../service/_core/mod.ts";
import { createOwnService } from "./_own_service.ts";

/** What a caller brings, so that `make` can be started on its behalf later. */
interface Caller {
  readonly frame: ReturnType<typeof captureContext>;
  readonly clock: Clock;
  readonly service: ServiceCore | undefined;
}

/** The Once that an attempt works for. */
export interface AttemptOwner<T> {
  readonly make: Body;
  started(fiber: FiberCore): void;
  made(attempt: Attempt<T>, value: T): void;
}

const GET = { name: "get" };

export class Attempt<T> {
  readonly #owner: AttemptOwner<T>;
  readonly #callers = new WaitQueue<T, Caller>({
    owner: "Once",
    holder: () => this.#fiber,
    withdrawn: () => this.#cancelIfUnwanted(),
  });
  #fiber: FiberCore | undefined;
  /** Whether the present fiber was cancelled for lack of callers. */
  #wasUnwanted = false;

  constructor(owner: AttemptOwner<T>) {
    this.#owner = owner;
  }

  /**
   * Whether `make` was cancelled in an `await` that is not Weft's. It may never come out of that,
   * so a new caller does not wait for it.
   */
  get isStuck(): boolean {
    const fiber = this.#fiber;
    if (fiber === undefined || !this.#wasUnwanted || this.#callers.size > 0) return false;
    return fiber.state === "running" && fiber.interruptionEnabled && !fiber.hasSeenCancellation;
  }

  /**
   * Parks the caller, who has checked `earlyRejection()`, and starts `make` if it is not running.
   */
  join(options: WaitOptions | undefined): Promise<T> {
    const caller = {
      frame: captureContext(),
      clock: currentClock(),
      service: currentFiber()?.service,
    };
    const promise = this.#callers.wait<T>(GET, options, caller);
    this.#startIfWanted();
    return promise;
  }

  #startIfWanted(): void {
    const callers = this.#callers;
    for (let first; this.#fiber === undefined && (first = callers.first) !== undefined;) {
      const { frame, clock, service } = first.data;
      // While a service stops, only the clean-up of a live fiber may begin more work on it.
      const isOver = service?.phase === "stopped" ||
        (service?.hasCancelledFibers && callers.firstFiber === undefined);
      if (isOver) first.fail(stoppedError("make the value of a Once"));
      else inContext(frame, () => outside(() => this.#start(service ?? createOwnService()), clock));
    }
  }

  #start(service: ServiceCore): void {
    const { make } = this.#owner;
    const options = { name: make.name || "Once", priority: this.#callers.firstFiber?.priority };
    const fiber = this.#fiber = new FiberCore(service, make, [], options);
    this.#wasUnwanted = false;
    this.#owner.started(fiber);
    service.diagnostics?.ownedBy(fiber, this.#callers);
    fiber.ending.subscribe(() => this.#ended(fiber));
    fiber.start();
  }

  #cancelIfUnwanted(): void {
    if (this.#callers.size > 0) return;
    this.#wasUnwanted = true;
    this.#fiber?.cancel();
  }

  /** A failure that no caller is given stays unclaimed, and so goes to the service's `onError`. */
  #ended(fiber: FiberCore): void {
    this.#fiber = undefined;
    // One that caught its cancellation and returned has not made the value either.
    const sawCancellation = fiber.hasSeenCancellation || (fiber.threw && !fiber.hasFailed);
    if (fiber.wasStopped || (this.#wasUnwanted && sawCancellation)) {
      // Whoever waits now was not cancelled: it came later, or `stop()` spared it.
      this.#startIfWanted();
    } else if (!fiber.threw) {
      this.#owner.made(this, fiber.outcome as T);
      this.#callers.wakeAll(fiber.outcome as T);
    } else if (this.#callers.size > 0) {
      fiber.claim();
      this.#callers.failAll(fiber.outcome);
    }
  }
}
