import { Broadcast, getCurrentService, scope, transfer } from "@weft/weft";

const BLOCK_SIZE = 1 << 20;

/** Runs on a worker, so it uses nothing from this file but its argument. */
async function gzip(block: Uint8Array<ArrayBuffer>): Promise<Uint8Array> {
  const stream = new Response(block).body!.pipeThrough(new CompressionStream("gzip"));
  return transfer(await new Response(stream).bytes());
}

export type Outcome = { event: "done"; size: number } | { event: "failed"; error: string };

/** One upload on its way to being a gzip file. */
export class Job {
  readonly id = crypto.randomUUID();
  /** The blocks, compressed each on its own. One after the other, they are a gzip file. */
  readonly members: Uint8Array[] = [];
  readonly progress: { done: number; total: number };
  outcome: Outcome | undefined;
  #upload: Uint8Array<ArrayBuffer>;
  /** Says that something has changed. A slow reader misses some of these, and loses nothing. */
  readonly #changes = new Broadcast<void>(1);
  readonly #canceller = new AbortController();

  constructor(upload: Uint8Array<ArrayBuffer>, private readonly onEnd: () => void) {
    this.#upload = upload;
    // An empty upload is one empty block, because an empty file is not a gzip file.
    this.progress = { done: 0, total: Math.max(1, Math.ceil(upload.length / BLOCK_SIZE)) };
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
    const block = this.#upload.slice(n * BLOCK_SIZE, (n + 1) * BLOCK_SIZE);
    this.members[n] = await getCurrentService().async(gzip, transfer(block));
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
    this.#upload = new Uint8Array();
    this.#changes.close();
    this.onEnd();
  }
}
