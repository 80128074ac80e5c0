/** The tree of groups, and its keys. */
export const TREE: string = String.raw`
const folded = new Set();

function visibleRows(rows) {
  let hiddenBelow = Infinity;
  return rows.flatMap((row, index) => {
    if (row.depth > hiddenBelow) return [];
    const hasChildren = rows[index + 1]?.depth > row.depth;
    const isOpen = hasChildren && !folded.has(row.key);
    hiddenBelow = isOpen ? Infinity : row.depth;
    return [{ ...row, hasChildren, isOpen }];
  });
}

function treeRow(row, selected) {
  const { key, depth, name, count, doing, longestWait, blockedBy, hasChildren, isOpen } = row;
  const attributes = {
    id: "group-" + key,
    class: count === 0 ? "row muted" : "row",
    role: "treeitem",
    "data-group": key,
    "aria-level": depth + 1,
    "aria-selected": String(key === selected),
    "aria-expanded": hasChildren && String(isOpen),
  };
  const indents = () => Array.from({ length: Math.min(depth, 8) }, () => span("indent"));
  return h("div", attributes,
    h("span", { class: "name", title: name },
      indents(),
      h("span", { class: "twisty", "data-fold": hasChildren && key }),
      h("bdi", {}, name)),
    span("number", count > 0 && number(count)),
    span("doing",
      span("narrow", indents()),
      row.hasDeadlock && span("chip bad", "deadlock"),
      doing.slice(0, 3).map(([what, each]) => chip(what, doing.length > 1 && each)),
      doing.length > 3 && span("muted", "+" + (doing.length - 3)),
      blockedBy && span("muted blocker", "blocked by ", h("bdi", {}, blockedBy.name))),
    span("number", duration(longestWait)));
}

function showTree({ rows, total, matched, omitted }, selected) {
  const visible = visibleRows(rows);
  render($("tree"), visible.map((row) => treeRow(row, selected)));
  if (visible.some(({ key }) => key === selected)) {
    $("tree").setAttribute("aria-activedescendant", "group-" + selected);
  } else $("tree").removeAttribute("aria-activedescendant");
  render($("summary"), (matched < total ? number(matched) + " of " : "") + number(total) + " alive");
  render($("omitted"),
    omitted > 0 && plural(omitted, "fiber") + " in smaller groups: search to see them.",
    rows.length === 0 && (total > 0 ? "No fiber matches the search." : "No fiber is alive."));
}

function toggleFold(key) {
  if (!folded.delete(key)) folded.add(key);
}

// Folds or unfolds for a key that does so. Returns the row to select, if the key is the tree's.
function navigate(key, rows, selected) {
  const visible = visibleRows(rows);
  const index = visible.findIndex((row) => row.key === selected);
  const row = visible[index];
  const step = (by) => visible[Math.max(0, Math.min(index + by, visible.length - 1))];
  const steps = { ArrowDown: 1, ArrowUp: -1, PageDown: 10, PageUp: -10, End: 1e9, Home: -1e9 };
  if (Object.hasOwn(steps, key)) return step(steps[key]);
  if (row === undefined || (key !== "ArrowLeft" && key !== "ArrowRight")) return undefined;
  if (row.hasChildren && row.isOpen === (key === "ArrowLeft")) {
    toggleFold(row.key);
    return row;
  }
  if (key === "ArrowRight") return step(row.isOpen ? 1 : 0);
  return visible.slice(0, index).findLast(({ depth }) => depth < row.depth) ?? row;
}
`;
