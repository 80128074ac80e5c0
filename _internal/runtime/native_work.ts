// Which native timers and I/O operations are pending. Node counts them. On Deno no public API tells,
// but it can record them for its tests' leak sanitizer. Bun tells nothing.
import process from "node:process";
import { deno, denoCore } from "./host.ts";

interface LeakTracing {
  isLeakTracingEnabled(): boolean;
  setLeakTracingEnabled(isEnabled: boolean): void;
  /** For each kind of work, such as timers, the id of the newest that is pending. Ids only rise. */
  getAllLeakTraces(): Map<number, string>;
}

function findTracing(): LeakTracing | undefined {
  try {
    const core = denoCore<LeakTracing>()!;
    core.setLeakTracingEnabled(core.isLeakTracingEnabled());
    return typeof core.getAllLeakTraces === "function" ? core : undefined;
  } catch {
    return undefined;
  }
}

let tracing: LeakTracing | undefined;
let watches = 0;
let wasEnabled = false;

class TracingWatch {
  readonly #earlier: Map<number, string> | undefined;

  constructor() {
    tracing ??= findTracing();
    if (watches++ === 0) wasEnabled = tracing?.isLeakTracingEnabled() ?? false;
    tracing?.setLeakTracingEnabled(true);
    this.#earlier = tracing?.getAllLeakTraces();
  }

  /** Whether any of that work has yet to finish. */
  get isPending(): boolean {
    for (const [kind, id] of tracing?.getAllLeakTraces() ?? []) {
      if (Number(id) > Number(this.#earlier!.get(kind) ?? -1)) return true;
    }
    return false;
  }

  close(): void {
    if (--watches === 0) tracing?.setLeakTracingEnabled(wasEnabled);
  }
}

/** The standard streams, which are never work, and turns of the event loop, which are Weft's. */
const NO_WORK = /^(PipeWrap|TTYWrap|Immediate)$/;

function countResources(): Map<string, number> {
  const counts = new Map<string, number>();
  for (const kind of process.getActiveResourcesInfo?.() ?? []) {
    if (!NO_WORK.test(kind)) counts.set(kind, (counts.get(kind) ?? 0) + 1);
  }
  return counts;
}

class CountingWatch {
  /** For each kind of work, the most that can be left of what was pending at the start. */
  readonly #earlier = countResources();

  get isPending(): boolean {
    const counts = countResources();
    for (const [kind, count] of this.#earlier) {
      this.#earlier.set(kind, Math.min(count, counts.get(kind) ?? 0));
    }
    return [...counts].some(([kind, count]) => count > (this.#earlier.get(kind) ?? 0));
  }

  close(): void {}
}

/** Watches the native work that starts from now on. On a runtime that differs it sees none. */
export const NativeWorkWatch: new () => { readonly isPending: boolean; close(): void } =
  deno === undefined ? CountingWatch : TracingWatch;
