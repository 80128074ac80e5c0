// The modules of `asyncModule()` and `startThreads()`, on the thread that runs them.
import {
  earlyRejection,
  inEmptyContext,
  suspend,
  type WaitKind,
  WorkerError,
} from "../../_core/mod.ts";
import { type LoadEntry, watchCopies } from "../entry.ts";
import { workerError } from "../serializer/errors.ts";
import type { Copy, Host, Module } from "./host.ts";

const IMPORT: WaitKind<void> = { name: "import", isExternal: true };

/** The `join` of some copy's entry. */
export type Join = (host: Host) => Promise<Copy>;

/** Imports the thread's modules, and finds out which copy of Weft each of them uses. */
export class Importer {
  readonly modules: Map<string, Module> = new Map();
  /** The copies by the URL of the file that has them. Each joins when it is first asked for. */
  readonly #copies = new Map<string | undefined, () => Promise<Copy>>();
  #newest: () => Promise<Copy>;

  constructor(own: Copy, copyOf: (join: Join) => Copy | Promise<Copy>) {
    this.#newest = () => Promise.resolve(own);
    watchCopies((load: LoadEntry, url) => {
      let copy: Promise<Copy> | undefined;
      const join = async () => await copyOf((await load() as { join: Join }).join);
      this.#copies.set(url, this.#newest = () => copy ??= join());
    });
  }

  async import(url: string): Promise<void> {
    const namespace = await import(url);
    // A module that was an ES module before it was made CommonJS has its exports one level down.
    const exports = namespace.default?.__esModule === true ? namespace.default : namespace;
    // A module that has no copy in its own file imports the newest, or else uses none.
    const copy = await (this.#copies.get(url) ?? this.#newest)();
    if (!this.modules.has(url)) this.modules.set(url, { exports, copy });
  }
}

/** What calling an export gives in place of a result, if another copy has to make the call. */
export class Handover {
  constructor(readonly copy: Copy) {}
}

let host: Host;
let ownCopy: Copy;

export function useModulesOf(thread: Host, copy: Copy): void {
  [host, ownCopy] = [thread, copy];
}

/**
 * Calls an export of a module, which is imported first if need be. `around` wraps only the call, so
 * it can use what the module sets up as it loads.
 */
export function callExport(
  url: string,
  name: string,
  args: unknown[],
  around?: (call: () => unknown) => unknown,
): unknown {
  const module = host.modules.get(url);
  if (module === undefined) {
    return (earlyRejection(undefined) ?? load(url)).then(() => callExport(url, name, args, around));
  }
  if (module.copy !== ownCopy) return new Handover(module.copy);
  const { exports } = module;
  const fn = exports[name];
  if (typeof fn === "function") return around ? around(() => fn(...args)) : fn(...args);
  const others = Object.keys(exports).filter((key) => typeof exports[key] === "function");
  throw new WorkerError(
    `Cannot call "${name}" of ${url}: it exports no such function; it has ` +
      (others.join(", ") || "none"),
  );
}

function load(url: string): Promise<void> {
  const wait = suspend(IMPORT, undefined);
  // Outside the task, so that the module's top-level code does not count as part of it.
  inEmptyContext(() => host.importModule(url)).then(
    () => wait.wake(),
    (cause) => wait.fail(importError(url, cause)),
  );
  return wait.promise;
}

/** In a bundle, Node and Bun name the thread's first script as the importer, by its whole source. */
const IMPORTER = / imported from \/?data:\S+/;

function importError(url: string, cause: unknown): WorkerError {
  const { message } = workerError(`Cannot import ${url}`, cause);
  return new WorkerError(message.replace(IMPORTER, ""), { cause });
}
