// What Mutex and ThreadMutex have in common.
import {
  completed,
  currentFiber,
  earlyRejection,
  type FiberCore,
  type WaitKind,
  type WaitOptions,
  type WaitQueue,
} from "../service/_core/mod.ts";
import { type Lockable, LockError } from "./lockable.ts";
import { UniqueLock } from "./unique_lock.ts";

export const LOCK: WaitKind<Lockable, void> = { name: "lock", convert() {} };
export const GUARD: WaitKind<Lockable, UniqueLock> = {
  name: "lock",
  convert: (mutex) => new UniqueLock(mutex, "adopt"),
};

/** The waiting call behind `lock` and `guard`, which differ only in what they resolve to. */
export function acquire<R>(
  mutex: Lockable,
  waiters: WaitQueue<Lockable>,
  kind: WaitKind<Lockable, R>,
  options: WaitOptions | undefined,
): Promise<R> {
  return earlyRejection(options) ??
    (mutex.tryLock() ? completed(kind.convert!(mutex)) : waiters.wait(kind, options));
}

/** Throws unless the caller is `holder`. One that has ended counts as code outside any fiber. */
export function checkHolder(owner: string, holder: FiberCore | undefined): void {
  if (currentFiber() === (holder?.isAlive ? holder : undefined)) return;
  const who = holder === undefined ? "code outside any fiber" : `fiber "${holder.name}"`;
  throw new LockError(
    `Cannot unlock ${owner}: ${who} holds it; to release from elsewhere, use a Semaphore`,
  );
}
