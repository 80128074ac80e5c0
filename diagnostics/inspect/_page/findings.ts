/** The deadlocks and stalls. Each is a line that has the source lines, and opens to the stacks. */
export const FINDINGS: string = String.raw`
function finding(kind, label, time, now, headline, body) {
  return h("details", { class: "card finding " + kind },
    h("summary", {},
      span("label", label), span("headline", headline), span("muted", duration(now - time) + " ago")),
    h("div", { class: "body" }, body));
}

function deadlock({ time, size, members, isBroken }, now) {
  const headline = members.slice(0, 3).map(({ name, frames }, index) => [
    index > 0 && (size === 2 ? " and " : ", "), h("b", {}, h("bdi", {}, name)),
    frames.length > 0 && [" at ", sourceLine(frames[0])],
  ]);
  if (size > 3) headline.push(" and " + number(size - 3) + " more");
  headline.push(size === 1 ? " waits for itself" : " wait for each other");
  const body = members.map((member) => [
    h("p", {}, fiberLink(member), " waits for ", chip(member.waitingFor), ", blocked by ",
      fiberLink(member.blockedBy)),
    stack(member.frames),
  ]);
  if (size > members.length) body.push(h("p", {}, "and " + number(size - members.length) + " more"));
  const [kind, label] = isBroken ? ["over", "Deadlock, ended"] : ["deadlock", "Deadlock"];
  return finding(kind, label, time, now, headline, body);
}

function placeOfStall({ before, after, origin }) {
  if (before.length > 0) return [", at or before ", before[0]];
  return after.length > 0 ? [", after ", after[0]] : [", started at ", origin[0]];
}

// The stalls of one name and place share a line.
function stall(repeats, now) {
  const last = repeats.at(-1);
  const [preposition, frame] = placeOfStall(last);
  const longest = duration(Math.max(...repeats.map((it) => it.duration)));
  const howLong = repeats.length > 1 ? repeats.length + " times, for up to " : "for ";
  const headline = [
    h("b", {}, h("bdi", {}, last.name)), " blocked the event loop " + howLong + longest,
    frame && [preposition, sourceLine(frame)],
  ];
  const body = [
    ["The blocking code is at or before", last.before],
    ["The fiber's last wait was at", last.after],
    ["The fiber was started at", last.origin],
  ].map(([text, frames]) => frames.length > 0 && [h("p", {}, text), stack(frames)]);
  body.push(h("p", { class: "muted" },
    "Move the work to service.async(), or await thisFiber.yield() during it."));
  return finding("stall", "Stall", last.time, now, headline, body);
}

function showFindings({ findings, time }) {
  const { deadlock: deadlocks = [], stall: stalls = [] } = Object.groupBy(findings, (it) => it.kind);
  const standing = deadlocks.filter(({ isBroken }) => !isBroken);
  const places = Map.groupBy(stalls, (it) => it.name + placeOfStall(it));
  render($("findings"),
    standing.map((it) => deadlock(it, time)),
    [...places.values()].map((repeats) => stall(repeats, time)),
    deadlocks.filter(({ isBroken }) => isBroken).map((it) => deadlock(it, time)));
  document.title = (standing.length > 0 ? "Deadlock \u00b7 " : "") + "Weft inspector";
}
`;
