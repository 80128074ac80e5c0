import { clearInterval, setInterval } from "node:timers";
import { FiberCore, nextTurn, type ServiceCore, sliceIsOver } from "../../_core/mod.ts";
import { serviceCoreOf } from "../../service.ts";
import { SELF } from "../_liveness.ts";
import { type Outcome, type Place, type Role, sendOutcome, type ToThread } from "../_messages.ts";
import { runningTask } from "../_running_task.ts";
import { callSource } from "../_source.ts";
import { fromText, toText } from "../_text.ts";
import { argumentsOf, Continuation } from "../continuation.ts";
import { Bell } from "../pool/_bell.ts";
import { Board, CANCEL } from "../pool/_board.ts";
import type { Job } from "../pool/_task.ts";
import { CallingService } from "./_calling_service.ts";
import { callExport } from "./_module.ts";
import * as parent from "./_parent.ts";

/** After this long asleep, a worker asks whether it may go. */
const IDLE_TIME = 10_000;
/** Dozing blocks, so what the tasks left behind, such as a timer, is late by this much. */
const DOZE = 1;

/** A worker of the pool. It runs one task at a time, so that a task which ends it fails alone. */
export class TaskRunner {
  readonly #service: ServiceCore;
  readonly #common: Board;
  readonly #pinned: Board;
  readonly #bell: Bell;
  readonly #poolBell: Bell;
  /** Takes the job that was fetched, or the wake-up. */
  #onMessage: ((message: ToThread) => void) | undefined;
  #isEvicted = false;

  constructor({ common, pinned, bell, poolBell }: Role & { type: "pool" }) {
    // A task that outlives the worker's stop was given up by its caller long ago.
    const onError = (error: unknown) => this.#service.isAbandoned || parent.reportStray(error);
    this.#service = serviceCoreOf(new CallingService({ onError }), "start a worker");
    this.#common = new Board(common);
    this.#pinned = new Board(pinned);
    this.#bell = new Bell(bell);
    this.#poolBell = new Bell(poolBell);
  }

  async start(): Promise<void> {
    parent.onUncaught(parent.reportStray);
    parent.listen((message) => {
      if (message.type === "interrupt") runningTask.probe?.();
      else if (message.type === "end") parent.exitAfterStop(this.#service, message.timeout);
      else this.#onMessage?.(message);
    });
    while (!this.#isEvicted && this.#service.phase === "open") {
      const place = this.#claim();
      const pending = place === undefined ? this.#rest() : this.#run(place);
      if (pending !== undefined) await pending;
      if (sliceIsOver()) await nextTurn();
    }
  }

  #claim(): Place | undefined {
    while (true) {
      const common = this.#common.peek();
      const pinned = this.#pinned.peek();
      if (common < 0 && pinned < 0) return undefined;
      const isPinned = common < 0 ||
        (pinned >= 0 && this.#pinned.precedes(pinned, this.#common, common));
      const place = { isPinned, slot: isPinned ? pinned : common };
      if (!this.#boardOf(place).claim(place.slot, SELF)) continue;
      // This worker may have been woken for the other task.
      if (isPinned && common >= 0) this.#ring();
      return place;
    }
  }

  async #rest(): Promise<void> {
    const hasTask = () => this.#common.peek() >= 0 || this.#pinned.peek() >= 0;
    if (this.#bell.doze(DOZE, hasTask)) return;
    // The pool may have tasks for which the board had no room.
    this.#ring();
    const timer = setInterval(() => parent.post({ type: "idle" }), IDLE_TIME);
    await this.#nextMessage();
    clearInterval(timer);
  }

  /** Undefined if the task has ended already. */
  #run(place: Place): Promise<void> | undefined {
    const posted = parent.postedCount;
    const text = this.#boardOf(place).read(place.slot);
    if (text !== undefined) return this.#runJob(place, fromText(text) as Job, posted);
    parent.post({ type: "fetch", place });
    return this.#nextMessage().then((message) => {
      const { text, parcel } = message as ToThread & { type: "job" };
      const job = text === undefined ? parent.unpackArguments(parcel!) : fromText(text);
      return this.#runJob(place, job as Job, posted);
    });
  }

  #runJob(place: Place, job: Job, posted: number): Promise<void> | undefined {
    const [source, exported, name, ...args] = job;
    const fiber = exported === null
      ? new FiberCore(this.#service, callSource, [source, args], { name })
      : new FiberCore(this.#service, callExport, [source, exported, args], { name });
    fiber.claim();
    const board = this.#boardOf(place);
    let isInterrupted = false;
    runningTask.probe = fiber.extras.probe = () => {
      const how = isInterrupted ? 0 : board.interruption(place.slot);
      if (how === 0) return;
      isInterrupted = true;
      if (how === CANCEL) fiber.cancel();
      else fiber.interrupt();
    };
    fiber.extras.probe();
    fiber.runNow();
    if (!fiber.isAlive) return void this.#finish(place, fiber, posted);
    return new Promise<FiberCore>((resolve) => fiber.ending.subscribe(resolve))
      .then(() => this.#finish(place, fiber, posted));
  }

  #finish(place: Place, { threw, hasFailed, outcome }: FiberCore, posted: number): void {
    runningTask.probe = undefined;
    // After a message, such as a callback's, the result goes the same way so as not to overtake it.
    const text = threw || posted !== parent.postedCount ? undefined : tryText(outcome);
    const { isLeft, isEvicted } = this.#boardOf(place).finish(place.slot, SELF, text);
    this.#isEvicted = isEvicted;
    if (isLeft) return this.#ring();
    const post = (outcome: Outcome) => parent.post({ type: "done", place, ...outcome });
    if (threw) sendOutcome(post, hasFailed ? "threw" : "interrupted", hasFailed ? [outcome] : []);
    else if (!(outcome instanceof Continuation)) sendOutcome(post, "returned", [outcome]);
    else sendOutcome(post, "continued", argumentsOf(outcome), parent.packArguments);
  }

  /** Has the pool look at its boards, unless it is about to anyway. */
  #ring(): void {
    if (!this.#poolBell.nudge() && this.#poolBell.rouse()) parent.post({ type: "look" });
  }

  #boardOf({ isPinned }: Place): Board {
    return isPinned ? this.#pinned : this.#common;
  }

  #nextMessage(): Promise<ToThread> {
    return new Promise((resolve) => this.#onMessage = resolve);
  }
}

/** A getter that throws will throw again when the value is cloned, and is reported then. */
function tryText(value: unknown): string | undefined {
  try {
    return toText(value);
  } catch {
    return undefined;
  }
}
