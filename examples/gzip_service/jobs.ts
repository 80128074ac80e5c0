import { BoundedChannel, interruptible, interval, type Service } from "@weft/weft";
import { Job } from "./job.ts";

const MiB = 1 << 20;
export const MAX_UPLOAD = 256 * MiB;
/** Uploads in flight, queued jobs and kept results together hold at most this much. */
const MEMORY = 1024 * MiB;
/** Counted for each job beside its size. It covers gzip's overhead, and bounds the number of jobs. */
const OVERHEAD = MiB;
const UPLOAD_TIME = { timeout: 5 * 60_000 };
const KEEP_FOR = 10 * 60_000;

const memoryOf = (jobs: Job[]) => jobs.reduce((sum, job) => sum + job.reserved + OVERHEAD, 0);

/** All jobs: those that arrive, wait or run, and those that are kept for download. */
export class Jobs {
  /** A job joins it only once its upload is complete, so a slow client holds up no other. */
  readonly queue = new BoundedChannel<Job>(8, 2);
  readonly all = new Map<string, Job>();
  #running: Job | undefined;

  constructor(service: Service) {
    // One job at a time is enough, because each uses every core.
    service.execute({ name: "compressor" }, async () => {
      for await (const job of this.queue) await (this.#running = job).start().wait();
    });
    service.execute({ name: "janitor" }, async () => {
      for await (const now of interval(KEEP_FOR / 60)) {
        for (const job of this.all.values()) if (job.endedAt + KEEP_FOR <= now) this.remove(job);
      }
    });
  }

  /** Takes an upload of at most `size` bytes and queues it. Undefined if there is no room. */
  async add(size: number, upload: ReadableStream<Uint8Array>): Promise<Job | undefined> {
    const job = new Job(size);
    if (this.queue.isFull || !this.#makeRoom(memoryOf([job]))) return undefined;
    this.all.set(job.id, job);
    let isQueued = false;
    try {
      await interruptible(() => this.#receive(job, upload), UPLOAD_TIME);
      isQueued = this.queue.tryPush(job) === "success";
      return isQueued ? job : undefined;
    } finally {
      if (!isQueued) this.remove(job);
    }
  }

  /** Reads an upload straight into the blocks that the workers will get. */
  async #receive(job: Job, upload: ReadableStream<Uint8Array>): Promise<void> {
    using blocks = job.blocks;
    let block = new Uint8Array(MiB);
    let size = 0;
    for await (let chunk of upload) {
      if (job.outcome !== undefined) return;
      while (chunk.length > 0) {
        if (size > 0 && size % MiB === 0) {
          job.total++;
          blocks.tryPush(block);
          block = new Uint8Array(MiB);
        }
        const part = chunk.subarray(0, MiB - size % MiB);
        block.set(part, size % MiB);
        size += part.length;
        chunk = chunk.subarray(part.length);
      }
      // While no other job needs the cores, this one is compressed as it arrives.
      if (this.#running === undefined || this.#running.outcome) job.start();
    }
    // An empty upload is one empty block, because an empty file is not a gzip file.
    blocks.tryPush(block.slice(0, size - job.total++ * MiB));
    job.reserved = size;
  }

  remove(job: Job): void {
    job.cancel();
    this.all.delete(job.id);
  }

  /** Lets the oldest results expire early, if that makes enough room. */
  #makeRoom(size: number): boolean {
    const all = [...this.all.values()];
    const ended = all.filter((job) => job.outcome).sort((a, b) => a.endedAt - b.endedAt);
    let excess = memoryOf(all) + size - MEMORY;
    if (excess > memoryOf(ended)) return false;
    for (const job of ended) {
      if (excess > 0) this.remove(job);
      excess -= memoryOf([job]);
    }
    return true;
  }
}
