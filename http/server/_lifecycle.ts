import {
  type Body,
  cleanUpReserve,
  FiberCore,
  type FiberOptions,
  outside,
  realClock,
  type ServiceCore,
} from "../../service/_core/mod.ts";
import type { Listener } from "../engine/_driver.ts";

/** What a server that closes needs of its listener. */
export type Closable = Pick<Listener, "drain" | "destroy">;

/** A stream or a WebSocket. Unlike a request, it may go on until the server tells it to end. */
export interface LongLived {
  /** Begins an orderly end. */
  end(): void;
  /** Ends at once. */
  destroy(): void;
}

/** A request that has clean-up to do, or streams that it owns. */
export interface OpenRequest {
  /** Ends its response at once, so that its clean-up can run. */
  destroy(): void;
}

/** A fiber that records which server it works for, so that the server need not keep a list. */
export class ServerFiber extends FiberCore {
  constructor(readonly server: Lifecycle, body: Body, args: unknown[], options: FiberOptions) {
    super(server.service, body, args, options);
  }
}

/** At most this much of a close's timeout is kept for cancelled handlers to clean up and answer. */
const MAX_RESERVED = 100;

/**
 * Counts what a server has in flight, and ends it when the server closes. First, streams and
 * sockets are asked to end and requests may finish. Shortly before the deadline, all that is left
 * is cancelled. At the deadline, the connections are dropped.
 */
export class Lifecycle {
  readonly #longLived = new Set<LongLived>();
  readonly #open = new Set<OpenRequest>();
  #onAllClosed: (() => void) | undefined;
  #handlers = 0;
  #onIdle: (() => void) | undefined;
  #closed: Promise<void> | undefined;
  #cancelAt = Infinity;
  #deadline = Infinity;
  #onNewDeadline: (() => void) | undefined;
  isClosing = false;

  constructor(readonly service: ServiceCore) {}

  /** The number of requests that have yet to be answered. */
  get handlers(): number {
    return this.#handlers;
  }

  handlerBegan(): void {
    this.#handlers++;
  }

  handlerEnded(): void {
    this.#handlers--;
    this.#checkIdle();
  }

  requestOpened(request: OpenRequest): void {
    this.#open.add(request);
  }

  requestClosed(request: OpenRequest): void {
    this.#open.delete(request);
    if (this.#open.size === 0) this.#onAllClosed?.();
  }

  add(longLived: LongLived): void {
    this.#longLived.add(longLived);
    if (this.isClosing) longLived.end();
  }

  remove(longLived: LongLived): void {
    this.#longLived.delete(longLived);
    this.#checkIdle();
  }

  #checkIdle(): void {
    if (this.#onIdle !== undefined && this.#handlers + this.#longLived.size === 0) this.#onIdle();
  }

  /**
   * Closes the server. A later call gets the same promise, and can only bring the deadline forward.
   */
  close(listener: Closable, timeout: number): Promise<void> {
    this.isClosing = true;
    const deadline = realClock.after(timeout);
    const reserved = cleanUpReserve(timeout, MAX_RESERVED);
    this.#deadline = Math.min(this.#deadline, deadline);
    this.#cancelAt = Math.min(this.#cancelAt, deadline - reserved);
    this.#onNewDeadline?.();
    return this.#closed ??= outside(() => this.#close(listener), realClock);
  }

  async #close(listener: Closable): Promise<void> {
    const idle = new Promise<void>((resolve) => this.#onIdle = resolve);
    const drained = listener.drain(idle);
    for (const longLived of this.#longLived) longLived.end();
    this.#checkIdle();
    await this.#waitUntil(drained, () => this.#cancelAt);

    for (const longLived of this.#longLived) longLived.destroy();
    for (const request of this.#open) request.destroy();
    const fibers = [...this.service.fibers]
      .filter((fiber) => fiber instanceof ServerFiber && fiber.server === this);
    const ended = fibers.map((fiber) => new Promise((resolve) => fiber.ending.subscribe(resolve)));
    for (const fiber of fibers) fiber.cancel();
    const cleanedUp = Promise.all([drained, ...ended]).then(() => this.#allClosed());
    await this.#waitUntil(cleanedUp, () => this.#deadline);
    await listener.destroy();
  }

  async #allClosed(): Promise<void> {
    if (this.#open.size > 0) await new Promise<void>((resolve) => this.#onAllClosed = resolve);
  }

  /** Waits for `work`, but only until `time`, which may come forward meanwhile. */
  async #waitUntil(work: Promise<unknown>, time: () => number): Promise<void> {
    const { promise, resolve } = Promise.withResolvers<void>();
    const arm = () => realClock.setTimer(time(), resolve);
    let timer = arm();
    this.#onNewDeadline = () => {
      realClock.clearTimer(timer);
      timer = arm();
    };
    await Promise.race([work, promise]);
    this.#onNewDeadline = undefined;
    realClock.clearTimer(timer);
  }
}
