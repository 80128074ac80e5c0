import type { FiberCore } from "./fiber_core.ts";
import type { FiberInfo } from "./fiber_types.ts";

/** An error message lists this many fibers at most. */
const MAX_LISTED = 50;

/** A fiber as `dump()` shows it. Of several open waits, one that has a holder says the most. */
export function describe(fiber: FiberCore): FiberInfo {
  const info: FiberInfo = { id: fiber.id, name: fiber.name, state: fiber.state };
  if (fiber.parent !== undefined) info.parent = fiber.parent.id;
  if (info.state !== "waiting") return info;
  const waits = fiber.waits();
  const wait = waits.find((wait) => wait.target?.holder?.() !== undefined) ?? waits.at(0);
  info.waitingFor = wait?.name ?? "FiberGroup.execute";
  const holder = wait?.target?.holder?.();
  if (holder !== undefined) info.blockedBy = holder.id;
  return info;
}

/** One indented line for each fiber, saying what it waits for and on whom. */
export function listFibers(fibers: FiberInfo[]): string {
  const names = new Map(fibers.map(({ id, name }) => [id, name]));
  const lines = fibers.slice(0, MAX_LISTED).map(({ id, name, state, waitingFor, blockedBy }) => {
    const doing = waitingFor === undefined ? `is ${state}` : `waits for ${waitingFor}`;
    const holder = names.has(blockedBy!)
      ? `"${names.get(blockedBy!)}"`
      : "another or an ended fiber";
    const blocked = blockedBy === undefined ? "" : `, blocked by ${holder} (#${blockedBy})`;
    return `  "${name}" (#${id}) ${doing}${blocked}`;
  });
  if (fibers.length > MAX_LISTED) lines.push(`  and ${fibers.length - MAX_LISTED} more`);
  return lines.join("\n");
}
