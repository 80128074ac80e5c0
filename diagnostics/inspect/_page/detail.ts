/** The pane of the selected fiber and its group. */
export const DETAIL: string = String.raw`
function fiberList(fibers, total = fibers.length, note = () => undefined) {
  return h("ul", { class: "fibers" },
    fibers.map((fiber, index) =>
      h("li", {}, fiberLink(fiber), note(fiber, index), chip(fiber.doing),
        span("number muted", duration(fiber.waitedFor)))
    ),
    total > fibers.length &&
      h("li", { class: "muted" }, "and " + number(total - fibers.length) + " more"));
}

// Each part keeps its place when it is empty, so that an update leaves the focus where it is.
const part = (isPresent, title, ...body) => h("div", {}, isPresent && [h("h3", {}, title), body]);

function describeFiber(fiber) {
  const { id, name, doing, age, parent, children, waits, waitCount, blockers, blocked } = fiber;
  const facts = [
    age !== undefined && "started " + duration(age) + " ago",
    children > 0 && number(children) + (children === 1 ? " child" : " children"),
    fiber.isCancelled && "cancelled",
    !fiber.isInterruptible && "interruption disabled",
    doing === "running" && "in an await that is not Weft's",
    waitCount > waits.length && plural(waitCount, "open wait"),
  ].filter(isShown);
  const closesCycle = (blocker, index) =>
    [fiber, ...blockers.slice(0, index)].some((it) => it.id === blocker.id) && span("bad", "cycle");
  return [
    h("div", { class: "bar" }, h("h2", {}, h("bdi", {}, name), span("muted", " #" + id)), chip(doing)),
    h("p", { class: "muted" }, facts.join(" \u00b7 ")),
    h("div", {}, waits.map(({ name, waitedFor, isLimited, frames }) =>
      part(true, ["Waits for ", name, span("muted",
        waitedFor !== undefined && " \u00b7 " + duration(waitedFor),
        isLimited && " \u00b7 has a timer or signal")], stack(frames))
    )),
    part(fiber.lastWait.length > 0, "Last waited at", stack(fiber.lastWait)),
    part(blockers.length > 0, ["Blocked by", blockers.length > 1 && span("muted", ", each by the next")],
      fiberList(blockers, blockers.length, closesCycle)),
    part(fiber.otherHolders.length > 0, "Also waits on", fiberList(fiber.otherHolders)),
    part(blocked.length > 0, "Blocks " + plural(fiber.blockedCount, "fiber"),
      fiberList(blocked, fiber.blockedCount)),
    part(parent !== undefined, "Parent", parent && fiberList([parent])),
    part(fiber.origin.length > 0, "Started at", stack(fiber.origin)),
  ];
}

function showDetail({ detail, members, rows, group, hasDiagnostics }, selection) {
  const count = rows.find(({ key }) => key === group)?.count ?? 0;
  const absence = selection.fiber !== undefined
    ? "Fiber #" + selection.fiber + " has ended, or belongs to another service."
    : group !== undefined
    ? "This row has no fiber to show now."
    : "Select a row to see where its fibers wait, and who blocks whom.";
  const title = ["In this group", hasDiagnostics && span("muted", ", longest wait first")];
  render($("detail"),
    h("div", {}, detail ? describeFiber(detail) : h("p", { class: "muted" }, absence)),
    part(members.length > (detail ? 1 : 0), title, fiberList(members, count)));
}
`;
