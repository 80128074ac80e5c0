import {
  BoundedChannel,
  HttpError,
  interruptible,
  interval,
  type Service,
  TimeoutError,
} from "@weft/weft";
import type { Block } from "./blocks.ts";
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
  async add(size: number, blocks: AsyncIterable<Block>): Promise<Job | undefined> {
    const job = new Job(size);
    if (this.queue.isFull || !this.#makeRoom(memoryOf([job]))) return undefined;
    this.all.set(job.id, job);
    await interruptible(() => this.#receive(job, blocks), UPLOAD_TIME).catch((error) => {
      this.remove(job);
      throw error instanceof TimeoutError ? new HttpError(408, "The upload took too long") : error;
    });
    if (this.queue.tryPush(job) === "success") return job;
    this.remove(job);
  }

  async #receive(job: Job, blocks: AsyncIterable<Block>): Promise<void> {
    using channel = job.blocks;
    let size = 0;
    for await (const block of blocks) {
      size += block.length;
      job.total++;
      if (channel.tryPush(block) === "closed") break;
      // While no other job needs the cores, this one is compressed as it arrives.
      if (this.#running === undefined || this.#running.outcome) job.start();
    }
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
