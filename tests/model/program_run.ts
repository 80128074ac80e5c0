// What the fibers of one whole program share, and what they record. programs.ts has the rules.
import * as weft from "@weft/weft";

const { FiberInterruptedError, ServiceStoppedError, sleepFor, thisFiber, TimeoutError } = weft;
export const PERMITS = 2;

export class Failure extends Error {}

/** The errors that one error stands for. */
const leavesOf = (error) =>
  error instanceof AggregateError
    ? error.errors.flatMap(leavesOf)
    : error instanceof SuppressedError
    ? [error.error, error.suppressed].flatMap(leavesOf)
    : [error];

export class Run {
  channels = [new weft.BoundedChannel(1), new weft.BoundedChannel(2), new weft.RendezvousChannel()];
  mutex = new weft.Mutex();
  semaphore = new weft.Semaphore(PERMITS);
  future = new weft.Future();
  watch = new weft.Watch(0);
  /** What the Once has made to the end. */
  made = [];
  once = new weft.Once(() => sleepFor(this.tick).then(() => this.made.push(this.made.length) - 1));
  pushed = [];
  popped = [];
  thrown = [];
  surfaced = [];
  faults = [];
  fibers = [];
  /** The fibers that the program itself has cancelled or interrupted. */
  disturbed = new Set();
  /** A plain group's members and a Once's maker are roots: `stop()` cancels them whoever waits. */
  hasRoots = false;
  holders = 0;
  nextValue = 0;

  /** `tick` is the unit of sleeps and timeouts, in milliseconds. */
  constructor(steps, tick, tally, algorithm) {
    Object.assign(this, { steps, tick, tally });
    this.service = new weft.Service({ algorithm, onError: (error) => this.caught(error) });
  }

  count(what) {
    this.tally[what] = (this.tally[what] ?? 0) + 1;
  }

  caught(error) {
    for (const leaf of leavesOf(error)) {
      const isExpected = [FiberInterruptedError, TimeoutError, ServiceStoppedError]
        .some((type) => leaf instanceof type) && !/^Service.stop/.test(leaf.message);
      if (leaf instanceof Failure) this.surfaced.push(leaf);
      else if (!isExpected) this.faults.push(leaf);
    }
  }

  /** Every wait has a timeout, so that no program deadlocks. */
  limit({ ticks }) {
    return { timeout: (1 + ticks) * this.tick };
  }

  async block(steps) {
    for (const step of steps) await this.steps[step.kind](this, step);
  }

  /** A fiber's body. `work.isDone` says afterwards whether it ran to its end. */
  job(steps, work = {}) {
    return async () => {
      this.fibers.push(work.fiber = thisFiber.current);
      await this.block(steps).catch((error) => {
        work.hasFailed = leavesOf(error).some((leaf) => leaf instanceof Failure);
        throw error;
      });
      work.isDone = true;
    };
  }

  /** Makes a call through layers that must hand its result on, once it has been granted. */
  through(step, call) {
    const layers = {
      scope: (inner) => () => weft.scope(inner, this.limit(step)),
      limit: (inner) => () => weft.withTimeout(this.limit(step), inner),
    };
    return step.layers.reduce((inner, layer) => layers[layer](inner), call)();
  }
}
