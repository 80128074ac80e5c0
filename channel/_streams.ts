// Web stream views of a channel. Their callbacks run outside any fiber, because a stream outlives
// the fiber that happened to ask for it first.
import { completed, type Entry, outside, ProcessHold } from "../service/_core/mod.ts";
import { type BaseReceiver, type Popped, poppers, type StillWants } from "./_receiver.ts";
import { ChannelClosedError, type Sender } from "./channel.ts";

export function readableOf<T>(source: BaseReceiver<T>, onCancel: () => void): ReadableStream<T> {
  let waiting: Entry<Popped<T>, StillWants> | undefined;
  // A read is no Wait, which would do this by itself.
  const { keepsAlive } = source[poppers].target;
  const hold = keepsAlive && new ProcessHold(keepsAlive);

  // A value goes from the channel to the pending read in one synchronous step, so a cancellation
  // cannot fall between the two.
  const pull = (controller: ReadableStreamDefaultController<T>): Promise<void> => {
    const deliver = (result: Popped<T>) =>
      result.status === "closed" ? controller.close() : controller.enqueue(result.value);
    // The reader let go while the last pull was finishing.
    if (!stream.locked) return Promise.resolve();
    const result = source.tryPop();
    if (result.status !== "empty") return completed(deliver(result as Popped<T>));
    hold?.set(true);
    const woken = new Promise<void>((resolve, reject) => {
      const onWake = (result: Popped<T>) => {
        resolve();
        // A reader that has let go no longer wants the value.
        return stream.locked && deliver(result);
      };
      waiting = source[poppers].subscribe(onWake, () => stream.locked, reject);
    });
    return hold === undefined ? woken : woken.finally(() => hold.set(false));
  };

  const stream: ReadableStream<T> = outside(() =>
    new ReadableStream<T>({
      pull: (controller) => outside(() => pull(controller)),
      cancel() {
        waiting?.leave();
        hold?.set(false);
        onCancel();
      },
    }, { highWaterMark: 0 })
  );
  return stream;
}

export function writableOf<T>(sink: Sender<T>): WritableStream<T> {
  return outside(() =>
    new WritableStream<T>({
      start(controller) {
        // An `abort` callback would not be called before a waiting write has ended.
        controller.signal.addEventListener("abort", () => sink.close());
      },
      async write(value) {
        if (await outside(() => sink.push(value)) === "success") return;
        throw new ChannelClosedError("Cannot write: the channel is closed");
      },
      close: () => sink.close(),
    })
  );
}
