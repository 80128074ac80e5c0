import {
  currentFiber,
  earlyRejection,
  FiberInterruptedError,
  outside,
  realClock,
  type Resource,
  type ServiceCore,
  ServiceStoppedError,
  stoppedError,
  TimeoutError,
  Wait,
  type WaitKind,
  WorkerError,
} from "../../_core/mod.ts";
import type { Ending, Place, ToParent } from "../_messages.ts";
import { fromText } from "../_text.ts";
import type { Thread, ThreadOwner } from "../_thread.ts";
import type { AsyncOptions } from "../task.ts";
import { CANCEL, INTERRUPT } from "./_board.ts";
import { Crew } from "./_crew.ts";
import { Gamble } from "./_gamble.ts";
import { Lane } from "./_lane.ts";
import type { Task } from "./_task.ts";

const ASYNC: WaitKind<unknown> = { name: "async", isExternal: true };
/** A worker that has not come back this long after an interruption is stuck. */
const GRACE = 500;
/** How long the pool may block for a lone task. Its result comes sooner so than by message. */
const DOZE = 0.1;

/** Takes a service's tasks to its workers, and their outcomes back. */
export class Pool implements Resource, ThreadOwner {
  readonly keepsRunning = false;
  readonly #service: ServiceCore;
  readonly #common: Lane;
  readonly #crew: Crew;
  #lastOrder = 0;
  /** The tasks whose callers still wait. */
  #awaited = 0;
  #isTurnDue = false;
  readonly #dozing = new Gamble();
  /** The running tasks that `stop()` cancelled, and when its time for them is over. */
  readonly #stopping = new Set<Task>();
  #stopsAt = Infinity;

  constructor(service: ServiceCore, size: number) {
    this.#service = service;
    this.#common = new Lane(size);
    this.#crew = new Crew(service, size, this.#common, this);
    service.addResource(this);
  }

  /** The body of a task's fiber. */
  readonly run = (task: Task, options: AsyncOptions | undefined): Promise<unknown> => {
    const rejection = earlyRejection(options);
    if (rejection !== undefined) return rejection;
    task.fiber = currentFiber()!;
    task.lane = options?.pin === undefined ? this.#common : this.#crew.seatFor(options.pin).lane;
    task.wait = new Wait(ASYNC, task, undefined);
    this.#awaited++;
    this.#enqueue(task);
    return task.wait.begin(options);
  };

  /** The caller has been released: drops the task, or asks it to stop. */
  readonly withdrawn = (task: Task): void => {
    this.#awaited--;
    this.#requestTurn();
    if (task.lane.drop(task)) return;
    const { fiber, lane: { board }, slot } = task;
    board.interrupt(slot, fiber.interruptionRequested && !fiber.isCancelled ? INTERRUPT : CANCEL);
    this.#crew.threadOf(board.workerOf(slot))?.post({ type: "interrupt" });
    // Under stop(), its timeout is the grace.
    if (this.#service.phase === "cancelling") this.#stopping.add(task);
    else this.#allowGrace(task);
  };

  received(thread: Thread, message: ToParent): void {
    if (message.type === "fetch") {
      const task = this.#taskAt(thread, message.place);
      thread.calls.callbacks = task.packed?.callbacks;
      thread.post({ type: "job", text: task.text, parcel: task.packed?.parcel });
      task.text = task.packed = undefined;
      return;
    }
    if (message.type === "done") {
      const task = this.#taskAt(thread, message.place);
      const values = thread.calls.unpack(message.parcel);
      thread.calls.callbacks = undefined;
      task.lane.release(task);
      if (message.ending === "continued") this.#continue(task, values);
      else this.#settle(task, message.ending, values[0]);
    } else if (message.type === "idle" && !this.#service.isRunPending) this.#crew.retire(thread);
    this.#turn();
  }

  exited(thread: Thread, code: number, error: WorkerError | undefined): void {
    // A worker gives up its task at the same timeout, and word of its exit may come first.
    if (realClock.now() >= this.#stopsAt) this.reportUnfinished();
    const { lane } = this.#crew.seatOf(thread);
    const tasks = this.#tasksOf(thread);
    this.#crew.exited(thread);
    for (const task of tasks) {
      task.lane.release(task);
      const what = `Task "${task.fiber.name}" lost its worker, which exited with code ${code}`;
      const death = error === undefined
        ? new WorkerError(`${what}, as after Deno.exit() or self.close()`)
        : new WorkerError(`${what}. ${error.message}`, { cause: error });
      this.#settle(task, task.wait.isOpen ? "threw" : "returned", death);
    }
    if (!thread.isReady) {
      error ??= new WorkerError(`Cannot start a thread: it exited with code ${code}`);
      this.#failQueued(this.#crew.isEmpty ? [lane, this.#common] : [lane], error);
    }
    this.#turn();
  }

  terminate(timeout: number): Promise<void> {
    this.#stopsAt = realClock.after(timeout);
    const lanes = [this.#common, ...this.#crew.seats.map((seat) => seat.lane)];
    this.#failQueued(lanes, stoppedError("run a task"));
    // A task that was given up before the stop gets no more than its grace.
    return this.#crew.end(timeout, (thread) => {
      const graces = this.#tasksOf(thread).flatMap((task) => task.grace ?? []);
      for (const timer of graces) realClock.clearTimer(timer);
      return graces.length > 0 ? GRACE : Infinity;
    });
  }

  reportUnfinished(): void {
    const tasks = [...this.#stopping].filter(({ lane, slot }) => !lane.board.hasResult(slot));
    this.#stopping.clear();
    // A simulation's timeout passes at once, so its tasks have had no time.
    if (tasks.length === 0 || this.#service.clock.isVirtual) return;
    const names = tasks.map(({ fiber }) => `"${fiber.name}"`).join(", ");
    const error = new TimeoutError(
      `Service.stop timed out with these tasks still running: ${names}. ` +
        "Give them interruption points, or raise the timeout",
    );
    this.#service.report(error, tasks.length === 1 ? tasks[0].fiber : undefined);
  }

  #taskAt(thread: Thread, { isPinned, slot }: Place): Task {
    return (isPinned ? this.#crew.seatOf(thread).lane : this.#common).at(slot);
  }

  #tasksOf(thread: Thread): Task[] {
    const { lane } = this.#crew.seatOf(thread);
    return [...this.#common.tasksOf(thread.id), ...lane.tasksOf(thread.id)];
  }

  #enqueue(task: Task): void {
    task.order = ++this.#lastOrder;
    task.lane.add(task);
    this.#requestTurn();
  }

  #continue(task: Task, args: unknown[]): void {
    if (!task.wait.isOpen) return this.#settle(task, "returned", undefined);
    try {
      task.load(args);
      this.#enqueue(task);
    } catch (error) {
      this.#settle(task, "threw", error);
    }
  }

  /** The task has left its lane. */
  #settle(task: Task, ending: Ending, value: unknown): void {
    if (task.grace !== undefined) realClock.clearTimer(task.grace);
    if (!task.wait.isOpen) {
      this.#stopping.delete(task);
      const isExpected = value instanceof FiberInterruptedError ||
        value instanceof ServiceStoppedError;
      if (ending === "threw" && !isExpected) this.#service.report(value, task.fiber);
      return;
    }
    this.#awaited--;
    if (ending === "returned") task.wait.wake(value);
    else if (ending === "threw") task.wait.fail(value);
    else {
      const { id, name } = task.fiber;
      task.wait.fail(new FiberInterruptedError(id, `Fiber "${name}" was cancelled`));
    }
  }

  #failQueued(lanes: Lane[], error: Error): void {
    for (const task of lanes.flatMap((lane) => lane.dropAll())) this.#settle(task, "threw", error);
  }

  #allowGrace(task: Task): void {
    task.grace = realClock.setTimer(realClock.after(GRACE), () => {
      const { board } = task.lane;
      const thread = this.#crew.threadOf(board.workerOf(task.slot));
      if (thread === undefined) return;
      if (!this.#crew.mayReplace) {
        this.#allowGrace(task);
        realClock.unrefTimer(task.grace!);
      } else if (board.evict(task.slot, thread.id)) this.#crew.replace(thread);
      this.#turn();
    });
  }

  /** One turn serves all the tasks that were started in a row. */
  #requestTurn(): void {
    if (this.#isTurnDue) return;
    this.#isTurnDue = true;
    outside(() => Promise.resolve().then(this.#requestedTurn), realClock);
  }

  readonly #requestedTurn = (): void => {
    this.#isTurnDue = false;
    if (this.#awaited === 1 && this.#dozing.isWorthTrying()) {
      this.#dozing.note(this.#crew.poolBell.doze(DOZE, this.#look));
    }
    this.#turn();
  };

  #turn(): void {
    this.#crew.poolBell.sleep();
    this.#look();
  }

  /** Collects the results, fills the boards and wakes workers. True if there were results. */
  readonly #look = (): boolean => {
    let hasResults = this.#serve(this.#common);
    for (const { lane } of this.#crew.seats) hasResults = this.#serve(lane) || hasResults;
    this.#crew.keepAlive(this.#awaited > 0);
    if (this.#awaited > 0) this.#crew.muster();
    return hasResults;
  };

  #serve(lane: Lane): boolean {
    if (lane.size === 0) return false;
    const hasResults = lane.collect(this.#returned);
    lane.feed();
    return hasResults;
  }

  readonly #returned = (task: Task, text: string): void => {
    this.#settle(task, "returned", fromText(text));
  };
}
