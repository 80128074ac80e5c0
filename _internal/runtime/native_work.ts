// Which native timers and I/O operations are pending. No public API tells, but Deno can record them
// for its tests' leak sanitizer.

interface LeakTracing {
  isLeakTracingEnabled(): boolean;
  setLeakTracingEnabled(isEnabled: boolean): void;
  /** For each kind of work, such as timers, the id of the newest that is pending. Ids only rise. */
  getAllLeakTraces(): Map<number, string>;
}

function findTracing(): LeakTracing | undefined {
  try {
    const runtime = Deno as unknown as { internal: symbol; [key: symbol]: { core: LeakTracing } };
    const { core } = runtime[runtime.internal];
    core.setLeakTracingEnabled(core.isLeakTracingEnabled());
    return typeof core.getAllLeakTraces === "function" ? core : undefined;
  } catch {
    return undefined;
  }
}

let tracing: LeakTracing | undefined;
let watches = 0;
let wasEnabled = false;

/** Watches the native work that starts from now on. On a runtime that differs it sees none. */
export class NativeWorkWatch {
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
