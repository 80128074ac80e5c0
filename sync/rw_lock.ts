import { markThreadBound } from "../_internal/thread_marks.ts";
import {
  completed,
  currentFiber,
  earlyRejection,
  type FiberCore,
  Wait,
  type WaitKind,
  type WaitOptions,
  WaitQueue,
} from "../service/_core/mod.ts";
import { Guard } from "./_guard.ts";

type Access = "read" | "write";

const READ: WaitKind<Disposable> = { name: "read" };
const WRITE: WaitKind<Disposable> = { name: "write" };

/**
 * Admits many readers or one writer, in order of arrival, so a waiting writer is not starved by
 * readers. For the same reason, a reader that asks again may wait behind a writer that waits for
 * it.
 *
 * ```ts
 * import { RwLock } from "@weft/weft";
 *
 * const lock = new RwLock();
 * using _reading = await lock.read();
 * console.log(lock.tryWrite()); // undefined
 * ```
 */
export class RwLock {
  readonly #waiters = new WaitQueue<Disposable, Access>({
    owner: "RwLock",
    holder: () => this.#holders.values().next().value,
    holders: () => this.#holders.values(),
    queuedBehind: (access) => this.#writerAheadOf(access as Access),
    withdrawn: () => this.#withdrawn(),
  });
  readonly #holders = new Map<Disposable, FiberCore | undefined>();
  /** What the holders hold, if there are any. */
  #access: Access = "read";

  static {
    markThreadBound(this, "use a ThreadMutex");
  }

  /** Waits for shared access, until the result is disposed. An interrupted call holds nothing. */
  read(options?: WaitOptions): Promise<Disposable> {
    return earlyRejection(options) ?? this.#acquire(READ, "read", options);
  }

  /** Waits for sole access, until the result is disposed. An interrupted call holds nothing. */
  write(options?: WaitOptions): Promise<Disposable> {
    return earlyRejection(options) ?? this.#acquire(WRITE, "write", options);
  }

  /** Shared access, unless a writer holds the lock or waits for it. */
  tryRead(): Disposable | undefined {
    return this.#try("read");
  }

  /** Sole access, if the lock is free. */
  tryWrite(): Disposable | undefined {
    return this.#try("write");
  }

  #acquire(kind: WaitKind<Disposable>, access: Access, options?: WaitOptions): Promise<Disposable> {
    const guard = this.#try(access);
    return guard === undefined ? this.#waiters.wait(kind, options, access) : completed(guard);
  }

  #try(access: Access): Disposable | undefined {
    if (this.#waiters.size > 0 || !this.#allows(access)) return undefined;
    return this.#grant(access, currentFiber());
  }

  #allows(access: Access): boolean {
    return this.#holders.size === 0 || (access === "read" && this.#access === "read");
  }

  #grant(access: Access, fiber: FiberCore | undefined): Disposable {
    const guard = new Guard(() => {
      this.#holders.delete(guard);
      this.#admit();
    });
    this.#holders.set(guard, fiber);
    this.#access = access;
    return guard;
  }

  /** A reader that the holders would admit waits only because a writer is first in the queue. */
  #writerAheadOf(access: Access): Wait<Disposable, unknown, Access> | undefined {
    const { first } = this.#waiters;
    return this.#allows(access) && first instanceof Wait ? first : undefined;
  }

  /** A writer that gives up may have been all that held back the readers behind it. */
  #withdrawn(): void {
    this.#admit();
    // Those that stay are now behind another writer, which may close a cycle.
    const writer = this.#waiters.firstFiber;
    writer?.service.diagnostics?.changed(writer);
  }

  #admit(): void {
    const waiters = this.#waiters;
    while (waiters.first !== undefined && this.#allows(waiters.first.data)) {
      if (waiters.firstIsAborted) return;
      waiters.first.wake(this.#grant(waiters.first.data, waiters.firstFiber));
    }
  }
}
