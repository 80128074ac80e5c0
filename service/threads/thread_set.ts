import {
  ProcessHold,
  type Resource,
  type ServiceCore,
  stoppedError,
  suspend,
  UNINTERRUPTIBLE,
  type WaitKind,
  type WaitOptions,
  WaitQueue,
} from "../_core/mod.ts";
import { Caller } from "./calls.ts";
import { workerError } from "./serializer/errors.ts";
import type { SourceRunner } from "./source.ts";
import { Supervisor, type ThreadProgram } from "./supervisor.ts";

const START: WaitKind<void> = { name: "startThreads", isExternal: true };
const STOP: WaitKind<void> = { name: "stop", isExternal: true };

/** The threads of one `startThreads()`. They keep the process alive until they have ended. */
export class ThreadSet implements Resource {
  readonly keepsRunning = true;
  readonly #program: ThreadProgram;
  readonly #hold = new ProcessHold();
  readonly #running = new Set<Supervisor>();
  readonly #stoppers = new WaitQueue({ owner: "Threads" });
  #stopping: Promise<void> | undefined;
  #onFailure: ((error: unknown) => void) | undefined;

  /** Takes the arguments as they are now. Throws WorkerError if they cannot be sent. */
  constructor(
    private readonly service: ServiceCore,
    public size: number,
    url: string,
    args: unknown[],
  ) {
    const caller = new Caller();
    try {
      this.#program = { url, caller, args: caller.serialize(args) };
    } catch (cause) {
      throw workerError("Cannot start threads: args must be cloneable", cause);
    }
  }

  start(sources: SourceRunner, options: WaitOptions): Promise<void> {
    const wait = suspend(START, options);
    if (!wait.isOpen) return wait.promise;
    let starting = this.size;
    const failed = this.#onFailure = (error) => wait.fail(error);
    this.service.addResource(this);
    this.#hold.set(true);
    for (let n = 0; n < this.size; n++) {
      const supervisor = new Supervisor(this.service, sources, this.#program, {
        started: () => --starting === 0 && wait.wake(),
        failed,
        ended: () => {
          this.#running.delete(supervisor);
          if (this.#running.size === 0) this.#release();
        },
      });
      this.#running.add(supervisor);
      supervisor.start();
    }
    return wait.promise;
  }

  async drain(timeout: number): Promise<void> {
    this.#onFailure?.(stoppedError("start threads"));
    await Promise.all([...this.#running].map((supervisor) => supervisor.drain(timeout)));
  }

  terminate(timeout: number): Promise<void> {
    // From here on, the timeout is all that the process waits for.
    this.#hold.set(false);
    const end = (supervisor: Supervisor) => supervisor.end(timeout);
    return this.#stopping ??= Promise.all([...this.#running].map(end)).then(() => {
      this.size = 0;
      this.#release();
      this.#stoppers.wakeAll();
    });
  }

  stop(timeout: number): Promise<void> {
    if (this.size === 0) return Promise.resolve();
    const stopped = this.#stoppers.wait(STOP, UNINTERRUPTIBLE);
    this.terminate(timeout);
    return stopped;
  }

  #release(): void {
    this.#hold.set(false);
    this.service.removeResource(this);
  }
}
