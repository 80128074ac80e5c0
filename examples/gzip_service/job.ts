import {
  type Fiber,
  getCurrentService,
  mapConcurrent,
  transfer,
  UnboundedChannel,
  Watch,
} from "@weft/weft";

/** Runs on a worker, so it uses nothing from this file but its argument. */
async function gzip(block: Uint8Array): Promise<Uint8Array> {
  // On a worker of its own, the synchronous call is a sixth faster than a CompressionStream.
  const { gzipSync } = await import("node:zlib");
  // The copy is only as long as the result, which is a part of a larger buffer.
  return transfer(new Uint8Array(gzipSync(block, { chunkSize: block.length + 1024 })));
}

const compress = (block: Uint8Array) => getCurrentService().async(gzip, transfer(block));
const WINDOW = { limit: 4 * navigator.hardwareConcurrency };

export type Outcome = { event: "done"; size: number } | { event: "failed"; error: string };

/** One upload on its way to being a gzip file. */
export class Job {
  readonly id = crypto.randomUUID();
  /** What has arrived and is not yet compressed. The memory that the job has reserved bounds it. */
  readonly blocks = new UnboundedChannel<Uint8Array>();
  /** The blocks, compressed each on its own. One after the other, they are a gzip file. */
  readonly members: Uint8Array[] = [];
  /** How many of the `total` blocks are done. It closes when there is an outcome. */
  readonly progress = new Watch(0);
  total = 0;
  outcome: Outcome | undefined;
  endedAt = Infinity;
  #fiber: Fiber<void> | undefined;

  constructor(public reserved: number) {}

  /** Compresses the blocks as they come. A second call gives the same fiber. */
  start(): Fiber<void> {
    return this.#fiber ??= getCurrentService().execute({ name: "job" }, async () => {
      try {
        for await (const member of mapConcurrent(this.blocks, compress, WINDOW)) {
          if (this.outcome === undefined) this.progress.set(this.members.push(member));
        }
        this.#end({ event: "done", size: this.members.reduce((sum, it) => sum + it.length, 0) });
      } catch (error) {
        this.#end({ event: "failed", error: (error as Error).message });
      }
    });
  }

  /** Stops the work, and frees the result. */
  cancel(): void {
    this.#fiber?.cancel();
    this.#end({ event: "failed", error: "cancelled" });
  }

  #end(outcome: Outcome): void {
    if (outcome.event === "failed") this.members.length = 0;
    if (this.outcome !== undefined) return;
    this.outcome = outcome;
    this.endedAt = getCurrentService().now();
    this.progress.close();
    this.blocks.close();
    while (!this.blocks.isEmpty) this.blocks.tryPop();
  }
}
