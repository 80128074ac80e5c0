import {
  addObserver,
  currentFiber,
  type FiberCore,
  realClock,
  type ServiceCore,
  type Timer,
  WaitQueue,
  watchLoopDelay,
} from "../../service/_core/mod.ts";
import type { Service } from "../../service/service.ts";
import { clip } from "./_clip.ts";

/** Milliseconds between samples. */
const PERIOD = 1000;
/** Five minutes. */
const MAX_SAMPLES = 300;
/** In one sample. Further routes share a row. */
const MAX_ROUTES = 50;
/** A route for any method would otherwise get a row for whatever a client sends. */
const METHODS = new Set(["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"]);
const NEXT = { name: "next" };

/** The requests of one route that were answered during one sample. */
interface RouteCount {
  route: string;
  count: number;
  /** Those with a status of 500 or more. */
  errors: number;
  /** Milliseconds until the answer: of all together, and of the slowest. */
  total: number;
  max: number;
}

/** The service at `time`, and what it did in the `span` milliseconds before. */
export interface Sample {
  time: number;
  span: number;
  alive: number;
  ready: number;
  queued: number;
  running: number;
  workers: number;
  meanDelay: number;
  maxDelay: number;
  routes: RouteCount[];
}

/** Takes a sample each second, for as long as a page follows them. */
export class Recorder {
  /** The fibers that send samples to a page. They are no part of what is inspected. */
  readonly followers: Set<FiberCore | undefined> = new Set();
  readonly #core: ServiceCore;
  readonly #samples: Sample[] = [];
  readonly #waiters = new WaitQueue({ owner: "inspector", isExternal: true });
  readonly #ownRoutes = new Set<string>();
  #sources: Disposable[] = [];
  #timer: Timer | undefined;
  #since = 0;
  #delays = { count: 0, total: 0, max: 0 };
  #routes = new Map<string, RouteCount>();

  constructor(core: ServiceCore) {
    this.#core = core;
  }

  /** Leaves the inspector's own requests out of the counts. */
  ignoreRoute(route: string | undefined): void {
    if (route !== undefined) this.#ownRoutes.add(route);
  }

  /** Sends the samples so far and then each new one, until the calling fiber is cancelled. */
  async follow(send: (samples: Sample[]) => Promise<void>): Promise<never> {
    const fiber = currentFiber();
    this.followers.add(fiber);
    try {
      if (this.followers.size === 1) this.#start();
      for (let sent = 0;;) {
        const news = this.#samples.filter(({ time }) => time > sent);
        if (news.length === 0) await this.#waiters.wait(NEXT, undefined);
        else await send(news);
        sent = news.at(-1)?.time ?? sent;
      }
    } finally {
      this.followers.delete(fiber);
      if (this.followers.size === 0) this.#stop();
    }
  }

  #start(): void {
    this.#sources = [
      watchLoopDelay((delay) => {
        this.#delays.count++;
        this.#delays.total += delay;
        this.#delays.max = Math.max(this.#delays.max, delay);
      }),
      addObserver(this.#core, {
        request: ({ method, route }) => {
          if (this.#ownRoutes.has(route!)) return undefined;
          const name = route === undefined
            ? "(no route)"
            : `${METHODS.has(method) ? method : "(other)"} ${route}`;
          const began = realClock.now();
          return { answered: (status) => this.#count(name, status, realClock.now() - began) };
        },
      }),
    ];
    this.#beginSample(realClock.now());
    this.#sample();
  }

  #stop(): void {
    for (const source of this.#sources.splice(0)) source[Symbol.dispose]();
    realClock.clearTimer(this.#timer!);
  }

  #count(name: string, status: number, duration: number): void {
    if (!this.#routes.has(name) && this.#routes.size >= MAX_ROUTES) name = "(other routes)";
    let row = this.#routes.get(name);
    if (row === undefined) {
      this.#routes.set(name, row = { route: clip(name), count: 0, errors: 0, total: 0, max: 0 });
    }
    row.count++;
    if (status >= 500) row.errors++;
    row.total += duration;
    row.max = Math.max(row.max, duration);
  }

  #beginSample(now: number): void {
    this.#since = now;
    this.#delays = { count: 0, total: 0, max: 0 };
    this.#routes = new Map();
  }

  readonly #sample = (): void => {
    const time = realClock.now();
    const service = this.#core.handle as Service;
    const { fibers: { alive, ready }, tasks: { queued, running, workers } } = service.stats();
    const own = [...this.followers].filter((fiber) => fiber?.service === this.#core).length;
    const { count, total, max } = this.#delays;
    this.#samples.push({
      time,
      span: time - this.#since,
      alive: alive - own,
      ready,
      queued,
      running,
      workers,
      meanDelay: total / (count || 1),
      maxDelay: max,
      routes: [...this.#routes.values()],
    });
    if (this.#samples.length > MAX_SAMPLES) this.#samples.shift();
    this.#beginSample(time);
    this.#timer = realClock.setTimer(time + PERIOD, this.#sample, "delay");
    realClock.unrefTimer(this.#timer);
    this.#waiters.wakeAll();
  };
}
