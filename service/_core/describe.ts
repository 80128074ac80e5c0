import { formatFrames, framesOf } from "./diagnostics/call_site.ts";
import type { FiberCore } from "./fiber_core.ts";
import type { FiberInfo } from "./fiber_types.ts";
import type { AnyWait } from "./wait.ts";

/** An error message lists this many fibers at most. */
const MAX_LISTED = 50;
/** A stack takes a tenth of a millisecond to format, so later ones wait until they are read. */
const MAX_EAGER_STACKS = 500;

/** The wait that is shown for a fiber. Of several, one that has a holder says the most. */
export function mainWait(fiber: FiberCore): AnyWait | undefined {
  const waits = fiber.waits();
  if (waits.length < 2) return waits[0];
  return waits.find((wait) => wait.target?.holder?.() !== undefined) ?? waits[0];
}

/** A fiber that waits without a wait is one that its group's limit holds back. */
export function waitName(wait: AnyWait | undefined): string {
  return wait?.name ?? "FiberGroup.execute";
}

/** A fiber as `dump()` shows it, without the stack, which is slow to make. */
export function outline(fiber: FiberCore): FiberInfo {
  const info: FiberInfo = { id: fiber.id, name: fiber.name, state: fiber.state };
  if (fiber.parent !== undefined) info.parent = fiber.parent.id;
  if (info.state !== "waiting") return info;
  const wait = mainWait(fiber);
  info.waitingFor = waitName(wait);
  const holder = wait?.target?.holder?.();
  if (holder !== undefined) info.blockedBy = holder.id;
  const since = wait === undefined ? fiber.trace?.madeAt : wait.trace?.since;
  if (since !== undefined) info.waitedFor = fiber.clock.now() - since;
  return info;
}

/** A fiber as `dump()` shows it, at this `index` of its list. */
export function describe(fiber: FiberCore, index = 0): FiberInfo {
  const info = outline(fiber);
  if (info.waitedFor === undefined) return info;
  const [site, origin] = [mainWait(fiber)?.trace?.site, fiber.trace?.origin];
  const get = () => formatFrames(framesOf(site, origin));
  if (index < MAX_EAGER_STACKS) return { ...info, stack: get() };
  return Object.defineProperty(info, "stack", { get, enumerable: true, configurable: true });
}

/** One indented line for each fiber, saying what it waits for and on whom, and where if known. */
export function listFibers(fibers: FiberInfo[]): string {
  const names = new Map(fibers.map(({ id, name }) => [id, name]));
  const lines = fibers.slice(0, MAX_LISTED).map((fiber) => {
    const { id, name, state, waitingFor, blockedBy, stack } = fiber;
    const doing = waitingFor === undefined ? `is ${state}` : `waits for ${waitingFor}`;
    const holder = names.has(blockedBy!)
      ? `"${names.get(blockedBy!)}"`
      : "another or an ended fiber";
    const blocked = blockedBy === undefined ? "" : `, blocked by ${holder} (#${blockedBy})`;
    const place = stack ? `\n${stack.split("\n")[0]}` : "";
    return `  "${name}" (#${id}) ${doing}${blocked}${place}`;
  });
  if (fibers.length > MAX_LISTED) lines.push(`  and ${fibers.length - MAX_LISTED} more`);
  return lines.join("\n");
}
