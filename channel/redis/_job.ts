import { adopt, FiberCore, observed, type ServiceCore } from "../../service/_core/mod.ts";
import type { LeaseHolder } from "./_lease_keeper.ts";
import type { Entry } from "./_store.ts";

export type Handler = (value: never, job: { id: string; attempt: number }) => unknown;

/** How a handler ended. One that was cancelled has neither succeeded nor failed. */
export type Outcome = "done" | "cancelled" | { error: unknown };

/** What all the jobs of one consumer share. */
export interface JobContext {
  readonly channel: string;
  readonly service: ServiceCore;
  /** The fiber that called `consume`. */
  readonly parent: FiberCore | undefined;
  readonly handler: Handler;
  parse(entry: Entry): unknown;
}

/** One delivery, and the fiber in which its handler runs. */
export class Job implements LeaseHolder {
  readonly entry: Entry;
  #fiber: FiberCore | undefined;
  #controller: AbortController | undefined;
  #settle: ((outcome: Outcome) => void) | undefined;
  #isCancelled = false;
  /** Resolves when the handler has ended. It is undefined for a job that is not run. */
  ended: Promise<Outcome> | undefined;

  constructor(entry: Entry) {
    this.entry = entry;
  }

  /** Aborts when the job is cancelled. It is for the waits that follow the handler. */
  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#isCancelled) this.#controller.abort();
    return this.#controller.signal;
  }

  /**
   * Creates the fiber, in the caller's context, and resolves with its outcome or on `abandon()`. If
   * an earlier delivery of the same value is still here, the fiber starts only when that has ended.
   */
  run(context: JobContext, earlier: Job | undefined): Promise<Outcome> {
    const { channel, service, parent, handler } = context;
    const { id, attempt, carrier } = this.entry;
    const body = () =>
      observed(
        "job",
        { channel, id, attempt, carrier },
        () => handler(context.parse(this.entry) as never, { id, attempt }),
      );
    const options = { name: `job ${id} of ${channel}`, priority: parent?.priority };
    const fiber = this.#fiber = new FiberCore(service, body, [], options);
    // A task that the handler awaits is cancelled with it, as the job goes to someone else.
    fiber.extras.ownsWhatItAwaits = true;
    this.ended = new Promise((resolve) =>
      fiber.ending.subscribe(() => resolve(this.#outcomeOf(fiber, parent)))
    );
    adopt(parent, fiber);
    if (earlier === undefined) fiber.start();
    else {
      const own = this.ended;
      this.ended = earlier.supersede().then((outcome) => {
        if (outcome === "done") this.cancel();
        fiber.start();
        return outcome === "done" ? outcome : own;
      });
    }
    return new Promise((resolve) => this.ended!.then(this.#settle = resolve));
  }

  /** A fiber that failed is left unclaimed, so that its service reports it. */
  #outcomeOf(fiber: FiberCore, parent: FiberCore | undefined): Outcome {
    // One that caught its cancellation and returned has not done its work either.
    if (!fiber.threw && !fiber.hasSeenCancellation) return "done";
    if (this.#isCancelled || (parent?.isCancelled && parent.interruptionEnabled)) {
      return "cancelled";
    }
    // A handler that cancels itself has failed, or its job would come back without end.
    return { error: fiber.threw ? fiber.outcome : new Error("The handler was cancelled") };
  }

  cancel(): void {
    this.#isCancelled = true;
    this.#fiber?.cancel();
    this.#controller?.abort();
  }

  /** Cancels the job because its value was delivered here again, and tells how it ended. */
  async supersede(): Promise<Outcome | undefined> {
    this.cancel();
    return await this.ended;
  }

  leaseLost(): void {
    this.cancel();
  }

  /** Counts a cancelled job as over, although its handler has not ended. */
  abandon(): void {
    this.#settle?.("cancelled");
  }
}
