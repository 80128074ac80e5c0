// The fiber tree, folded so that it fits a page however many fibers there are. Fibers whose names
// differ only in their numbers, and whose parents are in one group, form a group.
import { hashOf } from "../../_internal/hash.ts";
import type { FiberCore, FiberInfo } from "../../service/_core/mod.ts";
import { clip } from "./_clip.ts";

/** Fibers beyond this many groups share a last one. */
const MAX_GROUPS = 2000;
/** Of those, the largest are shown. */
const MAX_ROWS = 300;
/** The descendants of a fiber at this depth are all shown as its children. */
const MAX_DEPTH = 24;
/** A decimal number, or a word of hexadecimal digits such as a part of a UUID. */
const NUMBER = /\b(?=[a-f]*\d)[\da-f]+\b|\d+/g;

/** One group, as the page gets it. Rows come in the order of a walk down the tree. */
export interface Row {
  key: number;
  depth: number;
  name: string;
  /** Zero for a group that is there only because a search found something below it. */
  count: number;
  /** How many of them are in each wait or state, the commonest first. */
  doing: [what: string, count: number][];
  hasDeadlock: boolean;
  longestWait: number | undefined;
  /** Who blocks the one that has waited longest, of those that are blocked. */
  blockedBy: { id: number; name: string } | undefined;
}

export class Group {
  readonly parent: Group | undefined;
  readonly pattern: string;
  readonly key: number;
  readonly depth: number;
  readonly children: Map<string, Group> = new Map();
  readonly doing: Map<string, number> = new Map();
  /** The name that all its fibers have, or else the pattern. */
  name: string | undefined;
  count = 0;
  /** The fibers in it and below it. */
  weight = 0;
  hasDeadlock = false;
  longestWait: number | undefined;
  blocker: { fiber: FiberCore; waitedFor: number } | undefined;

  constructor(parent: Group | undefined, pattern: string) {
    this.parent = parent;
    this.pattern = pattern;
    this.key = hashOf(pattern, parent?.key ?? 0);
    this.depth = parent === undefined ? -1 : parent.depth + 1;
  }

  add(info: FiberInfo, blocker: FiberCore | undefined): void {
    const { name, state, waitingFor, waitedFor } = info;
    this.name = this.count++ === 0 || this.name === name ? name : undefined;
    this.doing.set(waitingFor ?? state, (this.doing.get(waitingFor ?? state) ?? 0) + 1);
    if (waitedFor !== undefined) this.longestWait = Math.max(this.longestWait ?? 0, waitedFor);
    if (blocker !== undefined && (waitedFor ?? 0) > (this.blocker?.waitedFor ?? -1)) {
      this.blocker = { fiber: blocker, waitedFor: waitedFor ?? 0 };
    }
  }

  toRow(): Row {
    const blocker = this.blocker?.fiber;
    return {
      key: this.key,
      depth: this.depth,
      name: clip(this.name ?? this.pattern),
      count: this.count,
      doing: [...this.doing].sort(([, a], [, b]) => b - a),
      hasDeadlock: this.hasDeadlock,
      longestWait: this.longestWait,
      blockedBy: blocker && { id: blocker.id, name: clip(blocker.name) },
    };
  }
}

export class GroupTree {
  readonly #root = new Group(undefined, "");
  /** Each comes after its parent. */
  readonly #groups: Group[] = [];
  /** The groups of the fibers that have children. */
  readonly #ofParent = new Map<FiberCore, Group>();

  groupOf(fiber: FiberCore): Group {
    const ancestors = [];
    let above = fiber.parent;
    for (; above !== undefined && !this.#ofParent.has(above); above = above.parent) {
      ancestors.push(above);
    }
    let group = above === undefined ? this.#root : this.#ofParent.get(above)!;
    for (const each of ancestors.reverse()) {
      this.#ofParent.set(each, group = this.#child(group, each));
    }
    return this.#child(group, fiber);
  }

  #child(parent: Group, fiber: FiberCore): Group {
    if (parent.depth > MAX_DEPTH) parent = parent.parent!;
    let pattern = clip(fiber.name).replace(NUMBER, "#");
    if (this.#groups.length >= MAX_GROUPS && !parent.children.has(pattern)) {
      [parent, pattern] = [this.#root, "(other names)"];
    }
    let group = parent.children.get(pattern);
    if (group === undefined) {
      parent.children.set(pattern, group = new Group(parent, pattern));
      this.#groups.push(group);
    }
    return group;
  }

  /** The rows of the largest groups, and the number of fibers in the others. Call it once. */
  finish(): { rows: Row[]; omitted: number } {
    for (const group of this.#groups.toReversed()) {
      group.weight += group.count;
      group.parent!.weight += group.weight;
    }
    // A parent weighs no less than its child and the sort is stable, so no row lacks its parent.
    const largest = this.#groups.filter(({ weight }) => weight > 0)
      .sort((a, b) => b.weight - a.weight);
    const shown = new Set(largest.slice(0, MAX_ROWS));
    const rowsBelow = ({ children }: Group): Row[] =>
      [...children.values()].filter((group) => shown.has(group))
        // By name, so that rows keep their places while the counts change.
        .sort((a, b) => a.pattern.toLowerCase() < b.pattern.toLowerCase() ? -1 : 1)
        .flatMap((group) => [group.toRow(), ...rowsBelow(group)]);
    const omitted = largest.slice(MAX_ROWS).reduce((sum, { count }) => sum + count, 0);
    return { rows: rowsBelow(this.#root), omitted };
  }
}
