// The metrics that are read when the provider collects: `stats()` and the event loop's delay.
// Services have no names to tell them apart by, and share one event loop. So a thread has one set
// of instruments, which reports the sum over its instrumented services.
import { VERSION } from "../../_internal/version.ts";
import { type Resource, watchLoopDelay } from "../../service/_core/mod.ts";
import { type Service, serviceCoreOf } from "../../service/service.ts";
import type { ServiceStats } from "../../service/stats.ts";
import { getThreadId } from "../../service/thread_id.ts";
import { type Meter, type MeterProvider, type ObservableResult, SCOPE } from "./_api.ts";
import { DelaySummary, STATISTICS } from "./_delay_summary.ts";

type Row = [name: string, unit: string, description: string, read: (it: ServiceStats) => number];

const LEVELS: Row[] = [
  ["weft.fiber.alive", "{fiber}", "Fibers that have not ended.", (it) => it.fibers.alive],
  ["weft.fiber.ready", "{fiber}", "Fibers that wait for their turn.", (it) => it.fibers.ready],
  ["weft.task.queued", "{task}", "Tasks that wait for a worker.", (it) => it.tasks.queued],
  ["weft.task.running", "{task}", "Tasks that a worker has taken.", (it) => it.tasks.running],
  ["weft.worker.count", "{thread}", "Live threads of the pool.", (it) => it.tasks.workers],
];
const TOTALS: Row[] = [
  ["weft.fiber.started", "{fiber}", "Fibers that were made.", (it) => it.fibers.started],
  ["weft.fiber.failed", "{fiber}", "Fibers that failed.", (it) => it.fibers.failed],
  ["weft.task.completed", "{task}", "Tasks that ran and ended.", (it) => it.tasks.completed],
];

const byProvider = new WeakMap<MeterProvider, ThreadMetrics>();

/** Adds the service to what this thread reports, until the result is disposed. */
export function reportStats(provider: MeterProvider, service: Service): Disposable {
  const metrics = byProvider.get(provider) ?? new ThreadMetrics(provider.getMeter(SCOPE, VERSION));
  byProvider.set(provider, metrics);
  metrics.add(service);
  // A stopped service leaves no timer behind, but its last figures can still be collected.
  const core = serviceCoreOf(service, "report stats");
  const resource: Resource = {
    keepsRunning: false,
    afterStop: () => metrics.stopSampling(service),
  };
  if (core.phase !== "stopped") {
    metrics.startSampling(service);
    core.addResource(resource);
  }
  return {
    [Symbol.dispose]() {
      core.removeResource(resource);
      metrics.remove(service);
    },
  };
}

class ThreadMetrics {
  readonly #meter: Meter;
  readonly #levels: object[];
  readonly #totals: object[];
  readonly #delays: object[];
  /** Threads report to one exporter, where the gauges of one would replace those of another. */
  readonly #attributes = getThreadId() === 0 ? {} : { "thread.id": getThreadId() };
  readonly #services = new Set<Service>();
  /** A total must not fall when a service leaves, so each only adds what it has gained since. */
  readonly #sums = TOTALS.map(() => 0);
  readonly #counted = new WeakMap<Service, ServiceStats>();
  /** The services for whose sake the delay is sampled. */
  readonly #running = new Set<Service>();
  #summary = new DelaySummary();
  #sampler: Disposable | undefined;

  constructor(meter: Meter) {
    this.#meter = meter;
    this.#levels = LEVELS.map(([name, unit, description]) =>
      meter.createObservableUpDownCounter(name, { unit, description })
    );
    this.#totals = TOTALS.map(([name, unit, description]) =>
      meter.createObservableCounter(name, { unit, description })
    );
    this.#delays = STATISTICS.map((statistic) =>
      meter.createObservableGauge(`nodejs.eventloop.delay.${statistic}`, {
        unit: "s",
        description: `Event loop delay since the last collection: ${statistic}.`,
      })
    );
  }

  get #instruments(): object[] {
    return [...this.#levels, ...this.#totals, ...this.#delays];
  }

  add(service: Service): void {
    if (this.#services.size === 0) {
      this.#meter.addBatchObservableCallback(this.#collect, this.#instruments);
      this.#summary = new DelaySummary();
    }
    this.#services.add(service);
  }

  remove(service: Service): void {
    this.stopSampling(service);
    this.#count(service);
    this.#services.delete(service);
    if (this.#services.size > 0) return;
    this.#meter.removeBatchObservableCallback(this.#collect, this.#instruments);
  }

  startSampling(service: Service): void {
    this.#running.add(service);
    this.#sampler ??= watchLoopDelay((delay) => this.#summary.add(delay));
  }

  stopSampling(service: Service): void {
    this.#running.delete(service);
    if (this.#running.size > 0) return;
    this.#sampler?.[Symbol.dispose]();
    this.#sampler = undefined;
  }

  #count(service: Service): ServiceStats {
    const stats = service.stats();
    const before = this.#counted.get(service);
    TOTALS.forEach(([, , , read], i) => this.#sums[i] += read(stats) - (before ? read(before) : 0));
    this.#counted.set(service, stats);
    return stats;
  }

  readonly #collect = (result: ObservableResult): void => {
    const observe = (instrument: object, value: number) =>
      result.observe(instrument, value, this.#attributes);
    const all = [...this.#services].map((service) => this.#count(service));
    LEVELS.forEach(([, , , read], i) =>
      observe(this.#levels[i], all.reduce((sum, stats) => sum + read(stats), 0))
    );
    this.#sums.forEach((sum, i) => observe(this.#totals[i], sum));
    const delay = this.#summary.statistics();
    if (delay === undefined) return;
    this.#summary = new DelaySummary();
    STATISTICS.forEach((statistic, i) => observe(this.#delays[i], delay[statistic] / 1000));
  };
}
