import { currentFiber, type FiberCore, type WaitOptions } from "../service/_core/mod.ts";
import {
  defineShared,
  isAlive,
  Monitor,
  SELF,
  sharedMemory,
  SharedWaitQueue,
} from "../service/threads/mod.ts";
import { acquire, checkHolder, GUARD, LOCK } from "./_ownership.ts";
import { type Lockable, LockError } from "./lockable.ts";
import type { UniqueLock } from "./unique_lock.ts";

const OWNER_AT = Monitor.BYTES;
const WAITERS_AT = OWNER_AT + 8;

/**
 * A `Mutex` on shared memory: pass it to `async()` or `startThreads()` as an argument. It is fair
 * across threads, and waiting for it never blocks the event loop. If a thread dies while it holds
 * the lock, the next waiter gets it, and finds the guarded data as that thread left it.
 *
 * ```ts
 * import { Service, ThreadMutex } from "@weft/weft";
 *
 * await using service = new Service();
 * const [mutex, total] = [new ThreadMutex(), new Float64Array(new SharedArrayBuffer(8))];
 * await Promise.all([0.5, 1.5].map((amount) =>
 *   service.async(async (mutex, total, amount) => {
 *     using _lock = await mutex.guard();
 *     total[0] += amount;
 *   }, mutex, total, amount)
 * ));
 * console.log(total[0]); // 2
 * ```
 */
export class ThreadMutex implements Lockable {
  readonly #monitor: Monitor;
  readonly #waiters: SharedWaitQueue<Lockable>;
  /** The thread that holds the lock, or 0. */
  readonly #owner: Int32Array<SharedArrayBuffer>;
  /** Undefined unless a fiber of this thread holds it. */
  #holder: FiberCore | undefined;

  static {
    defineShared(this, "ThreadMutex");
  }

  /** Creates an unlocked mutex. */
  constructor() {
    const memory = sharedMemory(this, "ThreadMutex", [], WAITERS_AT + SharedWaitQueue.BYTES);
    this.#owner = new Int32Array(memory, OWNER_AT, 1);
    this.#monitor = new Monitor(memory, {
      serve: () => this.#serve(),
      dropDead: () => this.#dropDead(),
    });
    const target = { owner: "ThreadMutex", holder: () => this.#holder };
    this.#waiters = new SharedWaitQueue(target, this.#monitor, WAITERS_AT);
  }

  /** Waits for the lock. An interrupted call does not hold it, and has left the queue. */
  lock(options?: WaitOptions): Promise<void> {
    return acquire(this, this.#waiters, LOCK, options);
  }

  /** `using lock = await mutex.guard()` locks until the end of the block, however it is left. */
  guard(options?: WaitOptions): Promise<UniqueLock> {
    return acquire(this, this.#waiters, GUARD, options);
  }

  /** Takes the lock if it is free and nobody waits for it on any thread. */
  tryLock(): boolean {
    const isTaken = this.#takeIf(() => this.#isFree());
    if (isTaken) this.#holder = currentFiber();
    return isTaken;
  }

  /** Lets the first waiter have the lock. Throws LockError if it is free or another holds it. */
  unlock(): void {
    const owner = Atomics.load(this.#owner, 0);
    if (owner === 0) throw new LockError("Cannot unlock ThreadMutex: it is not locked");
    if (owner !== SELF) {
      throw new LockError(`Cannot unlock ThreadMutex: thread ${owner - 1} holds it`);
    }
    checkHolder("ThreadMutex", this.#holder);
    this.#holder = undefined;
    this.#monitor.locked(() => this.#free());
    this.#serve();
  }

  /** Whether anybody holds the lock, or is about to. Another thread may change that at any time. */
  get isLocked(): boolean {
    return !this.#monitor.locked(() => this.#isFree());
  }

  /** Takes the lock for this thread, in one step with the test. */
  #takeIf(isOurs: () => boolean): boolean {
    return this.#monitor.locked(() => {
      if (!isOurs()) return false;
      this.#owner[0] = SELF;
      return true;
    });
  }

  #isFree(): boolean {
    this.#dropDead();
    return this.#owner[0] === 0 && this.#waiters.claims(1) === 0;
  }

  #serve(): void {
    if (this.#waiters.size === 0) return;
    if (!this.#takeIf(() => this.#owner[0] === 0 && this.#waiters.ahead() === 0)) return;
    this.#holder = this.#waiters.firstFiber;
    this.#waiters.wakeOne(this);
  }

  #dropDead(): void {
    this.#waiters.dropDead();
    if (this.#owner[0] !== 0 && !isAlive(this.#owner[0])) this.#free();
  }

  #free(): void {
    this.#owner[0] = 0;
    this.#monitor.changed();
  }
}
