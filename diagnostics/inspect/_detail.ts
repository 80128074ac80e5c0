// All that the page shows of one fiber.
import { type FiberCore, mainWait, outline, type WaitTarget } from "../../service/_core/mod.ts";
import { clip } from "./_clip.ts";
import type { Scanner } from "./_scan.ts";

/** The most entries of each list. */
const MAX_LISTED = 10;

/** Enough of a fiber for a line that links to it. */
export interface Brief {
  id: number;
  name: string;
  doing: string;
  waitedFor: number | undefined;
}

export interface Detail extends Brief {
  isCancelled: boolean;
  isInterruptible: boolean;
  age: number | undefined;
  parent: Brief | undefined;
  children: number;
  origin: string[];
  /** For a fiber that is not in one of Weft's waits: the last that it was in. */
  lastWait: string[];
  waitCount: number;
  waits: { name: string; waitedFor: number | undefined; isLimited: boolean; frames: string[] }[];
  /** The fiber that blocks it, the one that blocks that, and so on. */
  blockers: Brief[];
  /** The others that hold what it waits for, such as further readers. */
  otherHolders: Brief[];
  blockedCount: number;
  blocked: Brief[];
}

export function clipFrames(frames: string[] = []): string[] {
  return frames.slice(0, MAX_LISTED).map((frame) => clip(frame, 400));
}

export function briefOf(fiber: FiberCore): Brief {
  const { id, name, state, waitingFor, waitedFor } = outline(fiber);
  return { id, name: clip(name), doing: waitingFor ?? state, waitedFor };
}

/** `fibers` are searched for those that it blocks. */
export async function detailOf(
  fiber: FiberCore,
  fibers: FiberCore[],
  scanner: Scanner,
): Promise<Detail> {
  const blocked = await blockedBy(fiber, fibers, scanner);
  const { trace, parent } = fiber;
  const now = fiber.clock.now();
  const waits = fiber.waits();
  const blockers = blockersOf(fiber);
  const holders = Iterator.from(mainWait(fiber)?.target?.holders?.() ?? []);
  return {
    ...briefOf(fiber),
    isCancelled: fiber.isCancelled,
    isInterruptible: fiber.interruptionEnabled,
    age: trace && now - trace.madeAt,
    parent: parent && briefOf(parent),
    children: fiber.children?.size ?? 0,
    origin: clipFrames(trace?.origin?.frames),
    lastWait: clipFrames(waits.length === 0 ? trace?.lastWait?.frames : []),
    waitCount: waits.length,
    waits: waits.slice(0, MAX_LISTED).map(({ name, trace, isLimited }) => ({
      name,
      waitedFor: trace && now - trace.since,
      isLimited,
      frames: clipFrames(trace?.site.frames),
    })),
    blockers: blockers.map(briefOf),
    otherHolders: holders.flatMap((it) => it?.isAlive && it !== blockers[0] ? [briefOf(it)] : [])
      .take(MAX_LISTED).toArray(),
    blockedCount: blocked.length,
    blocked: blocked.slice(0, MAX_LISTED).map(briefOf),
  };
}

/** In a cycle, the last is one that has come before. */
function blockersOf(fiber: FiberCore): FiberCore[] {
  const chain = [fiber];
  while (chain.length <= MAX_LISTED) {
    const next = mainWait(chain.at(-1)!)?.target?.holder?.();
    if (next === undefined) break;
    if (chain.includes(next)) return [...chain.slice(1), next];
    chain.push(next);
  }
  return chain.slice(1);
}

async function blockedBy(
  holder: FiberCore,
  fibers: FiberCore[],
  scanner: Scanner,
): Promise<FiberCore[]> {
  // Many fibers may wait on a target that many hold, so each such target is searched once.
  const searched = new Map<WaitTarget, boolean>();
  const isHeld = (target: WaitTarget | undefined): boolean => {
    if (target?.holders === undefined) return target?.holder?.() === holder;
    if (!searched.has(target)) {
      searched.set(target, Iterator.from(target.holders()).some((it) => it === holder));
    }
    return searched.get(target)!;
  };
  const blocked: FiberCore[] = [];
  await scanner.scan(fibers, (fiber) => {
    if (fiber.waits().some(({ target }) => isHeld(target))) blocked.push(fiber);
  });
  return blocked;
}
