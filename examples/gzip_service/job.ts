import { Broadcast, getCurrentService, scope, transfer } from "@weft/weft";
import type { Block } from "./blocks.ts";

/** Runs on a worker, so it uses nothing from this file but its argument. */
async function gzip(block: Block): Promise<Uint8Array> {
  // On a worker of its own, the synchronous call is a sixth faster than a CompressionStream.
  const { gzipSync } = await import("node:zlib");
  // The copy is only as long as the result, which is a part of a larger buffer.
  return transfer(new Uint8Array(gzipSync(block, { chunkSize: block.length + 1024 })));
}

export type Outcome = { event: "done"; size: number } | { event: "failed"; error: string };

/** One upload on its way to being a gzip file. */
export class Job {
  readonly id = crypto.randomUUID();
  /** The blocks, compressed each on its own. One after the other, they are a gzip file. */
  readonly members: Uint8Array[] = [];
  readonly progress: { done: number; total: number };
  outcome: Outcome | undefined;
  #blocks: Block[];
  /** Says that something has changed. A slow reader misses some of these, and loses nothing. */
  readonly #changes = new Broadcast<void>(1);
  readonly #canceller = new AbortController();

  constructor(blocks: Block[], private readonly onEnd: () => void) {
    this.#blocks = blocks;
    this.progress = { done: 0, total: blocks.length };
  }

  async run(): Promise<void> {
    try {
      await scope((group) => {
        for (let n = 0; n < this.progress.total; n++) {
          group.execute({ name: "block" }, () => this.#compress(n));
        }
      }, { limit: 2 * navigator.hardwareConcurrency, signal: this.#canceller.signal });
      this.#end({ event: "done", size: this.members.reduce((sum, { length }) => sum + length, 0) });
    } catch (error) {
      this.#end({ event: "failed", error: (error as Error).message });
    }
  }

  async #compress(n: number): Promise<void> {
    this.members[n] = await getCurrentService().async(gzip, transfer(this.#blocks[n]));
    this.progress.done++;
    this.#changes.push();
  }

  /** Stops the work, and frees the result. */
  cancel(): void {
    this.#canceller.abort();
    this.#end({ event: "failed", error: "cancelled" });
  }

  /** The progress now and after each change, and then the outcome. */
  async *events(): AsyncGenerator<{ event: string }> {
    using changes = this.#changes.subscribe();
    const progress = () => ({ event: "progress", ...this.progress });
    yield progress();
    for await (const _ of changes) yield progress();
    yield this.outcome!;
  }

  #end(outcome: Outcome): void {
    if (outcome.event === "failed") this.members.length = 0;
    if (this.outcome !== undefined) return;
    this.outcome = outcome;
    this.#blocks = [];
    this.#changes.close();
    this.onEnd();
  }
}
