/** The page's state, its two connections to the service, and its events. */
export const APP: string = String.raw`
const POLL = 1000;
// The page asks less often if a snapshot is slow to make, to take a small share of the service.
// That takes two slow ones in a row, since any one may meet a garbage collection or a busy machine.
const POLL_PER_COST = 10;

let samples = [];
let pausedSamples;
let hover;
let snapshot;
let selection = {};
let failure;
let nextPoll;
let isLoading = false;
let isStale = false;

// The query of the page's own URL is kept, as it may hold what the allow option looks for.
function urlOf(params) {
  const url = new URL(location.pathname + location.search, location.origin);
  for (const [name, value] of Object.entries(params)) {
    if (value !== undefined) url.searchParams.set(name, value);
  }
  return url;
}

const drawPlots = () => showPlots(pausedSamples ?? samples, hover);

function drawStatus() {
  const isStopping = snapshot !== undefined && snapshot.phase !== "open";
  const status = failure ? "offline" : pausedSamples ? "paused" : isStopping ? "stopping" : "live";
  $("status").className = status;
  render($("status"), status);
  render($("pause"), pausedSamples ? "Resume" : "Pause");
  const notice = failure ?? (snapshot?.hasDiagnostics === false && [
    "For stacks, waiting times, stalls and deadlocks, create the service with ",
    h("code", {}, "new Service({ diagnostics: true })"), ".",
  ]);
  $("notice").hidden = !notice;
  render($("notice"), notice);
}

function followSamples() {
  const source = new EventSource(urlOf({ view: "samples" }));
  // Each connection starts with all the samples that the service has.
  source.onopen = () => samples = [];
  source.onmessage = ({ data }) => {
    const all = [...samples, ...JSON.parse(data)];
    samples = all.filter(({ time }) => time >= all.at(-1).time - MAX_WINDOW);
    if (!document.hidden) drawPlots();
  };
  source.onerror = () => {
    source.close();
    setTimeout(followSamples, 2 * POLL);
  };
}

// One request is open at a time. If the selection or search changes meanwhile, another follows.
async function load() {
  isStale = isLoading;
  if (isLoading) return;
  isLoading = true;
  clearTimeout(nextPoll);
  const costBefore = snapshot?.cost ?? 0;
  try {
    const reply = await fetch(urlOf({ view: "fibers", search: $("search").value, ...selection }));
    failure = reply.ok ? undefined : reply.status + " " + (await reply.text()).slice(0, 300);
    if (reply.ok) snapshot = await reply.json();
  } catch {
    failure = "The service does not answer. This is the last that it showed.";
  }
  isLoading = false;
  if (isStale) return load();
  const cost = Math.min(costBefore, snapshot?.cost ?? 0);
  nextPoll = setTimeout(poll, Math.max(POLL, cost * POLL_PER_COST));
  drawStatus();
  if (failure !== undefined) return;
  selection.group = snapshot.group;
  showFindings(snapshot);
  showTree(snapshot, selection.group);
  showDetail(snapshot, selection);
}

function poll() {
  if (!document.hidden && !pausedSamples) load();
}

function select(wanted) {
  selection = wanted;
  showTree(snapshot, selection.group);
  load();
}

function togglePause() {
  pausedSamples = pausedSamples ? undefined : samples;
  drawStatus();
  drawPlots();
  poll();
}

document.addEventListener("click", ({ target }) => {
  const { fold, group, fiber } = target.closest("[data-fold],[data-group],[data-fiber]")?.dataset ?? {};
  if (fold !== undefined) {
    toggleFold(Number(fold));
    showTree(snapshot, selection.group);
  } else if (group !== undefined) select({ group: Number(group) });
  else if (fiber !== undefined) {
    select({ group: selection.group, fiber: Number(fiber) });
    $("detail").focus();
    $("detail").scrollTop = 0;
  }
});

document.addEventListener("keydown", (event) => {
  const { key, target } = event;
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  const isSearching = target === $("search");
  const movesInTree = target === $("tree") || (isSearching && key === "ArrowDown");
  const row = movesInTree && snapshot && navigate(key, snapshot.rows, selection.group);
  if (row) {
    $("tree").focus();
    select({ group: row.key });
    $("group-" + row.key).scrollIntoView({ block: "nearest" });
  } else if (key === "Enter" && target === $("tree")) $("detail").focus();
  else if (key === (isSearching ? "Enter" : "Escape")) $("tree").focus();
  else if (key === "/" && !isSearching) $("search").select();
  else if (key === "p" && !isSearching) togglePause();
  else return;
  event.preventDefault();
});

for (const type of ["pointermove", "pointerleave"]) {
  $("plots").addEventListener(type, ({ target, clientX }) => {
    const box = target.closest("svg")?.getBoundingClientRect();
    hover = box && (clientX - box.left) / box.width;
    drawPlots();
  });
}
document.addEventListener("visibilitychange", () => (drawPlots(), poll()));
$("search").addEventListener("input", load);
$("pause").addEventListener("click", togglePause);

followSamples();
load();
`;
