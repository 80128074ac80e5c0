// What diagnostics find, as data for the inspector and as errors for `onError`.
import { waitName } from "../describe.ts";
import { DiagnosticError } from "../errors.ts";
import { formatFrames, framesOf } from "./call_site.ts";
import type { CycleMember } from "./wait_graph.ts";

/** A longer cycle is cut short. */
const MAX_MEMBERS = 50;

/** A turn that blocked the event loop. Each list of frames may be empty. */
export interface Stall {
  readonly kind: "stall";
  readonly time: number;
  readonly id: number;
  readonly name: string;
  readonly duration: number;
  /** The first place where the fiber was seen after it had blocked for too long. */
  readonly before: string[];
  /** Its latest wait until then. */
  readonly after: string[];
  readonly origin: string[];
}

/** A cycle in which each member is blocked by the next, and the last by the first. */
export interface Deadlock {
  readonly kind: "deadlock";
  readonly time: number;
  readonly size: number;
  readonly members: {
    id: number;
    name: string;
    waitingFor: string;
    blockedBy: { id: number; name: string };
    frames: string[];
  }[];
  /** Whether something has ended a wait of one of those members since. */
  readonly isBroken: boolean;
}

export type Finding = Stall | Deadlock;

export function describeDeadlock(cycle: CycleMember[], time: number): Deadlock {
  // The oldest fiber comes first, whichever closed the cycle.
  const first = cycle.reduce((at, { fiber }, n) => fiber.id < cycle[at].fiber.id ? n : at, 0);
  const memberAt = (index: number) => cycle[(first + index) % cycle.length];
  const listed = Array.from({ length: Math.min(cycle.length, MAX_MEMBERS) }, (_, n) => memberAt(n));
  return Object.assign(watchWaits(listed), {
    kind: "deadlock" as const,
    time,
    size: cycle.length,
    members: listed.map(({ fiber, wait }, index) => {
      const { id, name } = memberAt(index + 1).fiber;
      return {
        id: fiber.id,
        name: fiber.name,
        waitingFor: waitName(wait),
        blockedBy: { id, name },
        frames: framesOf(wait?.trace?.site, fiber.trace?.origin),
      };
    }),
  });
}

/** A finding is kept for long, so it must not keep its fibers. */
function watchWaits(members: CycleMember[]): { readonly isBroken: boolean } {
  const waits = members.flatMap(({ wait }) => wait === undefined ? [] : [new WeakRef(wait)]);
  return {
    get isBroken() {
      return waits.some((wait) => wait.deref()?.fiber === undefined || !wait.deref()!.isOpen);
    },
  };
}

/** `others` is the number of deadlocks that were found with this one and get no report. */
export function deadlockError({ size, members }: Deadlock, others: number): Error {
  const lines = members.flatMap(({ id, name, waitingFor, blockedBy, frames }) => [
    `  "${name}" (#${id}) waits for ${waitingFor}, blocked by "${blockedBy.name}" (#${blockedBy.id})`,
    ...frames.length > 0 ? [formatFrames(frames)] : [],
  ]);
  if (size > members.length) lines.push(`  and ${size - members.length} more`);
  if (others > 0) {
    lines.push(`${others} more deadlocks formed at the same time, and are not listed`);
  }
  const summary = size === 1
    ? "a fiber waits for itself. Release the lock before taking it again"
    : `${size} fibers wait for each other. Take locks in one order, and hold none while joining`;
  return new DiagnosticError("DeadlockError", `Deadlock: ${summary}:\n${lines.join("\n")}`);
}

export function stallError({ id, name, duration, before, after, origin }: Stall): Error {
  const places = [
    ["The blocking code is at or before", before],
    ["The fiber's last wait was", after],
    ["The fiber was started", origin],
  ] as const;
  const lines = places.flatMap(([what, frames]) =>
    frames.length > 0 ? [`  ${what}`, formatFrames(frames)] : []
  );
  const summary =
    `Fiber "${name}" (#${id}) blocked the event loop for ${Math.round(duration)} ms. ` +
    "Move the work to service.async(), or await thisFiber.yield() during it";
  return new DiagnosticError("StallError", [summary, ...lines].join("\n"));
}
