import { BoundedChannel, type Service, sleepFor } from "@weft/weft";
import type { Block } from "./blocks.ts";
import { Job } from "./job.ts";

const MiB = 1 << 20;
export const MAX_UPLOAD = 256 * MiB;
/**
 * Uploads in flight, queued jobs and kept results together hold at most this much. The running job
 * gives up each block of its upload as it compresses it.
 */
const MEMORY = 1024 * MiB;
/** Counted for each job beside its size. It covers gzip's overhead, and bounds the number of jobs. */
const OVERHEAD = MiB;
const KEEP_FOR = 10 * 60_000;

/** All jobs: those that wait, the one that runs, and those that are kept for download. */
export class Jobs {
  readonly queue = new BoundedChannel<Job>(8, 2);
  readonly #all = new Map<string, Job>();
  /** The jobs that have ended, oldest first. */
  readonly #ended = new Map<Job, { held: number; expires: number }>();
  #held = 0;

  constructor(private readonly service: Service) {
    // One job at a time is enough, because each uses every core.
    service.execute({ name: "compressor" }, async () => {
      for await (const job of this.queue) await job.run();
    });
    service.execute({ name: "janitor" }, async () => {
      while (true) {
        await sleepFor(KEEP_FOR / 60);
        for (const [job, { expires }] of this.#ended) {
          if (expires <= service.now()) this.remove(job);
        }
      }
    });
  }

  get(id: string): Job | undefined {
    return this.#all.get(id);
  }

  /** Reads an upload of at most `size` bytes and queues it. Undefined if there is no room. */
  async add(size: number, read: () => Promise<Block[]>): Promise<Job | undefined> {
    if (this.queue.isFull || !this.#makeRoom(size + OVERHEAD)) return undefined;
    this.#held += size + OVERHEAD;
    const blocks = await read().finally(() => this.#held -= size + OVERHEAD);

    const held = blocks.reduce((sum, { length }) => sum + length, OVERHEAD);
    const job = new Job(blocks, () => {
      this.#ended.set(job, { held, expires: this.service.now() + KEEP_FOR });
    });
    if (this.queue.tryPush(job) !== "success") return undefined;
    this.#held += held;
    this.#all.set(job.id, job);
    return job;
  }

  /** Forgets a job that has ended. */
  remove(job: Job): void {
    job.cancel();
    this.#held -= this.#ended.get(job)!.held;
    this.#ended.delete(job);
    this.#all.delete(job.id);
  }

  /** Lets the oldest results expire early, if that makes enough room. */
  #makeRoom(size: number): boolean {
    const freeable = this.#ended.values().reduce((sum, { held }) => sum + held, 0);
    if (this.#held - freeable + size > MEMORY) return false;
    for (const job of this.#ended.keys()) if (this.#held + size > MEMORY) this.remove(job);
    return true;
  }
}
