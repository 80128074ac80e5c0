import { checkFunction } from "../../_internal/check.ts";
import {
  captureContext,
  currentFiber,
  type FiberCore,
  inContext,
  inheritLocals,
  nextTurn,
  type Operation,
  outside,
  realClock,
  type Timer,
} from "../../service/_core/mod.ts";
import { isExpected, markExpected } from "../_expected_errors.ts";
import type { Exchange } from "../engine/_driver.ts";
import { type Lifecycle, type LongLived, type OpenRequest, ServerFiber } from "./_lifecycle.ts";
import type { ProducerOwner, Running } from "./_producer.ts";

type Outcome = { status: number; isComplete: boolean };
type CleanUp = (outcome: Outcome) => unknown;
/** A clean-up, with the sources of its AsyncLocalStorage and FiberLocal values. */
type Deferred = { fn: CleanUp; context: ReturnType<typeof captureContext>; caller?: FiberCore };

/**
 * On `Deno.serve`, watching for the client's leaving costs more than all the rest of a quick
 * request. So for an observer's sake it begins only after this many milliseconds with no answer.
 */
const WATCH_AFTER = 10;

/**
 * What a request owns, from its handler's start until its last byte has gone. The request is over
 * once it has been answered, its response has ended, and the producers of its streams or the
 * handler of its WebSocket have ended too. Then its deferred functions run.
 *
 * Most requests need none of this, so it is made when something first asks for it.
 */
export class RequestLifetime implements OpenRequest, ProducerOwner {
  readonly #server: Lifecycle;
  readonly #exchange: Exchange;
  readonly #name: string | undefined;
  readonly #running = new Set<Running>();
  readonly #cleanUps: Deferred[] = [];
  #operation: Operation | undefined;
  #controller: AbortController | undefined;
  /** Set once the signal has aborted, or would have if anybody had asked for it. */
  #abortReason: Error | undefined;
  #watchesClient = false;
  #watchTimer: Timer | undefined;
  /** Undefined until the request has been answered. */
  #status: number | undefined;
  #isUpgraded = false;
  #isCutShort = false;
  #hasResponseEnded = false;
  #isCleaningUp = false;

  constructor(server: Lifecycle, exchange: Exchange, name: string | undefined) {
    this.#server = server;
    this.#exchange = exchange;
    this.#name = name;
  }

  /** Whether the client left before it was answered. It is known only after `watchClient`. */
  get hasClientLeft(): boolean {
    return this.#isCutShort;
  }

  get signal(): AbortSignal {
    if (this.#controller === undefined) {
      this.#open();
      this.#controller = new AbortController();
      if (this.#abortReason !== undefined) this.#controller.abort(this.#abortReason);
    }
    return this.#controller.signal;
  }

  isAbortReason(error: unknown): boolean {
    return error !== undefined && error === this.#abortReason;
  }

  isClientFault(error: unknown): boolean {
    return this.#exchange.isClientFault(error);
  }

  defer(fn: CleanUp): void {
    checkFunction("defer", "fn", fn);
    this.#open();
    this.#cleanUps.push({ fn, context: captureContext(), caller: currentFiber() });
    this.#checkOver();
  }

  /** Tells observers how the request goes, until it is over. */
  observe(operation: Operation): void {
    this.#operation = operation;
    this.#server.requestOpened(this);
    this.#watchTimer = realClock.setTimer(
      realClock.after(WATCH_AFTER),
      () => this.watchClient(),
      "delay",
    );
    realClock.unrefTimer(this.#watchTimer);
  }

  /** Its body, a producer or its WebSocket's handler has failed. */
  failed(error: unknown): void {
    this.#operation?.broke(error);
  }

  /** Lets the server's close reach the request, now that somebody cares how it ends. */
  #open(): void {
    if (!this.#hasResponseEnded) this.#server.requestOpened(this);
    this.watchClient();
  }

  /** After the answer, the end of the response tells whether the client has left. */
  watchClient(): void {
    const isWaiting = () => this.#status === undefined && !this.#isUpgraded;
    if (this.#watchesClient || !isWaiting()) return;
    this.#watchesClient = true;
    outside(() =>
      this.#exchange.whenLeft(() => isWaiting() && this.#cutShort("the client has left"))
    );
  }

  answered(status: number): void {
    this.#status = status;
    if (this.#watchTimer !== undefined) realClock.clearTimer(this.#watchTimer);
    this.#operation?.answered(status);
    if (this.#isUpgraded) return this.#checkOver();
    outside(() =>
      this.#exchange.whenSent((isComplete, error) => {
        if (isComplete) return this.#responseEnded();
        if (error !== undefined && this.#isFailure(error)) this.failed(error);
        this.#cutShort("the client has left, or the response broke off");
        // The producer of a response that is cut at once still gets to start, and so to clean up.
        nextTurn().then(() => this.#responseEnded());
      })
    );
  }

  #isFailure(error: unknown): boolean {
    return !isExpected(error) && !this.isClientFault(error);
  }

  /** The request has become a WebSocket, and its response lasts until that has `closed`. */
  upgraded(closed: Promise<{ code: number }>, handlerEnded: Promise<unknown>): void {
    const handler = { outliveResponse: () => false };
    this.#isUpgraded = true;
    this.#running.add(handler);
    handlerEnded.then(() => this.#release(handler));
    closed.then(({ code }) => {
      this.#isCutShort ||= code === 1006;
      if (this.#isCutShort || this.#running.has(handler)) this.#abort("the WebSocket has closed");
      this.#responseEnded();
    });
  }

  #cutShort(why: string): void {
    if (this.#hasResponseEnded) return;
    this.#isCutShort = true;
    this.#abort(why);
  }

  #abort(why: string): void {
    if (this.#abortReason !== undefined) return;
    this.#abortReason = markExpected(new DOMException(`The request is over: ${why}`, "AbortError"));
    outside(() => this.#controller?.abort(this.#abortReason));
  }

  #responseEnded(): void {
    if (this.#hasResponseEnded) return;
    this.#hasResponseEnded = true;
    for (const running of this.#running) {
      if (running.outliveResponse()) this.#running.delete(running);
    }
    this.#checkOver();
  }

  // The producers of its streams call the methods below: see `ProducerOwner`.

  add(producer: Running & LongLived): void {
    if (!this.#hasResponseEnded || !producer.outliveResponse()) this.#running.add(producer);
    this.#server.add(producer);
  }

  remove(producer: Running & LongLived): void {
    this.#server.remove(producer);
    this.#release(producer);
  }

  stopped(): void {
    // Before the answer, the stream is one that the handler reads for itself.
    if (this.#status !== undefined) this.#cutShort("the server is closing");
  }

  get giveUp(): (() => void) | undefined {
    // While another producer runs, this stream is one that it reads, and the client may be well.
    return this.#exchange.drop && (() => this.#running.size === 0 && this.#dropResponse());
  }

  #dropResponse(): void {
    if (this.#status !== undefined && !this.#hasResponseEnded) this.#exchange.drop?.();
  }

  /** The server's time to close is nearly up. It cancels the request's fibers itself. */
  destroy(): void {
    if (this.#isUpgraded) return;
    if (this.#status === undefined) return this.#abort("the server is closing");
    this.#dropResponse();
    this.stopped();
    this.#responseEnded();
  }

  #release(running: Running): void {
    this.#running.delete(running);
    this.#checkOver();
  }

  #checkOver(): void {
    const status = this.#status;
    if (status === undefined || !this.#hasResponseEnded || this.#running.size > 0) return;
    this.#operation?.ended(!this.#isCutShort);
    if (this.#isCleaningUp) return;
    if (this.#cleanUps.length === 0) return this.#server.requestClosed(this);
    this.#isCleaningUp = true;
    this.#server.requestOpened(this);
    this.#runCleanUp({ status, isComplete: !this.#isCutShort });
  }

  /** Runs the newest function as a fiber that no cancellation reaches, and then checks for more. */
  #runCleanUp(outcome: Outcome): void {
    const { fn, context, caller } = this.#cleanUps.pop()!;
    const options = { name: `clean-up of ${this.#name ?? "a request"}` };
    const fiber = inContext(context, () => new ServerFiber(this.#server, fn, [outcome], options));
    inheritLocals(caller, fiber);
    fiber.disableInterruption(1);
    fiber.ending.subscribe(() => {
      this.#isCleaningUp = false;
      this.#checkOver();
    });
    fiber.start();
  }
}
