// What the page polls for. Its size has a bound, whatever the number of fibers. They are read a
// slice at a time while the service goes on, so it is not the picture of one instant.
import {
  currentFiber,
  type FiberCore,
  type Finding,
  mainWait,
  outline,
  type ServiceCore,
} from "../../service/_core/mod.ts";
import { clip } from "./_clip.ts";
import { type Brief, briefOf, clipFrames, type Detail, detailOf } from "./_detail.ts";
import { Scanner } from "./_scan.ts";
import { GroupTree, type Row } from "./_tree.ts";

const MAX_SEARCH = 200;
/** Of the selected group, those that have waited longest are listed. */
const MAX_MEMBERS = 50;
const MAX_CYCLE_MEMBERS = 10;

export interface Query {
  /** In lower case. */
  search: string;
  group: number | undefined;
  fiber: number | undefined;
}

export interface Snapshot {
  time: number;
  /** The time that it took from the service, from which the page works out when to ask again. */
  cost: number;
  phase: string;
  hasDiagnostics: boolean;
  total: number;
  matched: number;
  rows: Row[];
  omitted: number;
  /** The key of the selected group, or of the selected fiber's. */
  group: number | undefined;
  members: Brief[];
  /** The selected fiber, or else the first member. */
  detail: Detail | undefined;
  findings: object[];
}

/** The query, or what is wrong with it. */
export function parseQuery(params: URLSearchParams): Query | string {
  const search = params.get("search") ?? "";
  if (search.length > MAX_SEARCH) {
    return `Cannot inspect: search must be at most ${MAX_SEARCH} characters`;
  }
  const query: Query = { search: search.trim().toLowerCase(), group: undefined, fiber: undefined };
  for (const name of ["group", "fiber"] as const) {
    const text = params.get(name);
    if (text === null) continue;
    if (!/^\d{1,15}$/.test(text)) return `Cannot inspect: ${name} must be a whole number`;
    query[name] = Number(text);
  }
  return query;
}

/** `hidden` are the inspector's own fibers, and so is the caller. */
export async function takeSnapshot(
  service: ServiceCore,
  query: Query,
  hidden: Set<FiberCore | undefined>,
): Promise<Snapshot> {
  const scanner = new Scanner();
  const self = currentFiber();
  const fibers = [...service.fibers].filter((fiber) => fiber !== self && !hidden.has(fiber));
  const tree = new GroupTree();
  const selected = query.fiber ? fibers.find(({ id }) => id === query.fiber) : undefined;
  const key = selected === undefined ? query.group : tree.groupOf(selected).key;
  let members: { fiber: FiberCore; since: number }[] = [];
  const trim = () => members = members.sort((a, b) => a.since - b.since).slice(0, MAX_MEMBERS);
  let [total, matched] = [0, 0];
  const findings = service.diagnostics?.findings ?? [];
  const deadlocked = new Set(
    findings.flatMap((it) => it.kind === "deadlock" && !it.isBroken ? it.members : [])
      .map(({ id }) => id),
  );

  await scanner.scan(fibers, (fiber) => {
    total++;
    const info = outline(fiber);
    if (!matches(query.search, info.id, info.name, info.waitingFor ?? info.state)) return;
    matched++;
    const group = tree.groupOf(fiber);
    const wait = info.state === "waiting" ? mainWait(fiber) : undefined;
    group.add(info, wait?.target?.holder?.());
    group.hasDeadlock ||= deadlocked.has(info.id);
    if (group.key !== key) return;
    members.push({ fiber, since: wait?.trace?.since ?? Number.MAX_VALUE });
    if (members.length >= 10 * MAX_MEMBERS) trim();
  });

  const shown = query.fiber === undefined ? trim()[0]?.fiber : selected;
  const detail = shown && await detailOf(shown, fibers, scanner);
  return {
    time: service.clock.now(),
    phase: service.phase,
    hasDiagnostics: service.diagnostics !== undefined,
    total,
    matched,
    ...tree.finish(),
    group: key,
    members: trim().map(({ fiber }) => briefOf(fiber)),
    detail,
    findings: findings.map(clipFinding),
    cost: scanner.cost,
  };
}

function matches(search: string, id: number, name: string, doing: string): boolean {
  if (search === "" || search === `#${id}`) return true;
  return clip(name).toLowerCase().includes(search) || doing.toLowerCase().includes(search);
}

function clipFinding(finding: Finding): object {
  if (finding.kind === "stall") {
    const [before, after, origin] = [finding.before, finding.after, finding.origin].map(clipFrames);
    return { ...finding, name: clip(finding.name), before, after, origin };
  }
  const members = finding.members.slice(0, MAX_CYCLE_MEMBERS).map((member) => ({
    ...member,
    name: clip(member.name),
    blockedBy: { ...member.blockedBy, name: clip(member.blockedBy.name) },
    frames: clipFrames(member.frames),
  }));
  return { ...finding, members };
}
