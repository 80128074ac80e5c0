/** The four plots and the table of routes. */
export const PLOTS: string = String.raw`
const [WIDTH, HEIGHT] = [300, 60];
const [MIN_WINDOW, MAX_WINDOW] = [30e3, 300e3];
const PLOTTED_ROUTES = 3;

function routeTotals(samples) {
  const totals = new Map();
  for (const { route, count, errors, total, max } of samples.flatMap((it) => it.routes)) {
    const sum = totals.get(route) ?? { route, count: 0, errors: 0, total: 0, max: 0 };
    sum.count += count;
    sum.errors += errors;
    sum.total += total;
    sum.max = Math.max(sum.max, max);
    totals.set(route, sum);
  }
  return [...totals.values()].sort((a, b) => b.count - a.count);
}

function rateOf(sample, wanted) {
  const routes = sample.routes.filter(({ route }) => wanted === undefined || route === wanted);
  return routes.reduce((sum, { count }) => sum + count, 0) * 1000 / Math.max(1, sample.span);
}

function roundUp(value) {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * [1, 2, 5, 10].find((step) => step * unit >= value);
}

// The runs of samples between the times when no page was open.
function runsOf(samples) {
  const runs = [];
  samples.forEach((sample, index) => {
    if (index === 0 || sample.time - sample.span - samples[index - 1].time > 1) runs.push([]);
    runs.at(-1).push(sample);
  });
  return runs;
}

// The first series is the headline, and has its area filled.
function plot(view, title, format, floor, series) {
  const { samples, start, length, current, isHovered } = view;
  const top = roundUp(Math.max(floor, ...series.flatMap(([, read]) => samples.map(read))));
  const x = ({ time }) => ((time - start) / length * WIDTH).toFixed(1);
  const y = (value) => (HEIGHT - value / top * HEIGHT).toFixed(1);
  const points = (run, read) => run.map((it) => x(it) + "," + y(read(it))).join("L");
  const runs = runsOf(samples);
  const area = runs.map((run) =>
    "M" + x(run[0]) + "," + HEIGHT + "L" + points(run, series[0][1]) + "V" + HEIGHT + "Z"
  );
  const lines = series.map(([, read], index) =>
    h("path", { class: "s" + index, d: runs.map((run) => "M" + points(run, read)).join("") })
  );
  const box = { viewBox: [0, 0, WIDTH, HEIGHT].join(" "), preserveAspectRatio: "none" };
  return h("figure", { class: "card" },
    h("figcaption", {}, h("h2", {}, title), h("strong", {}, format(series[0][1](current)))),
    h("svg", { ...box, role: "img", "aria-label": title + ", on a scale up to " + format(top) },
      h("path", { class: "grid", d: "M0,0H300M0,30H300M0,60H300" }),
      h("path", { class: "area", d: area.join("") }),
      lines,
      isHovered && h("path", { class: "cursor", d: "M" + x(current) + ",0V" + HEIGHT })),
    span("top muted", format(top)),
    h("div", { class: "axis muted" },
      span("", duration(length) + " ago"),
      span("", isHovered ? new Date(current.time).toLocaleTimeString() : "now")),
    h("ul", { class: "legend" }, series.map(([name, read], index) =>
      h("li", { class: "s" + index, title: name },
        h("bdi", {}, name), span("muted", format(read(current))))
    )));
}

// With a pointer over a plot, "hover" is how far along it is, from 0 to 1.
function showPlots(samples, hover) {
  const last = samples.at(-1);
  if (last === undefined) return;
  const age = Math.ceil((last.time - samples[0].time) / MIN_WINDOW) * MIN_WINDOW;
  const length = Math.min(Math.max(age, MIN_WINDOW), MAX_WINDOW);
  const start = last.time - length;
  const distance = ({ time }) => Math.abs(time - start - (hover ?? 1) * length);
  const current = samples.reduce((best, it) => distance(it) < distance(best) ? it : best);
  const view = { samples, start, length, current, isHovered: hover !== undefined };
  const field = (name, key = name) => [name, (sample) => sample[key]];
  const totals = routeTotals(samples);
  const busiest = totals.slice(0, PLOTTED_ROUTES).map(({ route }) => route).sort();
  render($("plots"),
    plot(view, "Fibers", number, 10, [field("alive"), field("ready")]),
    plot(view, "Loop delay", duration, 10,
      [field("longest", "maxDelay"), field("mean", "meanDelay")]),
    plot(view, "Task queue", number, 5, [field("queued"), field("running"), field("workers")]),
    plot(view, "Requests/s", number, 5, [
      ["all", (sample) => rateOf(sample)],
      ...busiest.map((route) => [route, (sample) => rateOf(sample, route)]),
    ]));
  showRoutes(totals, current);
}

function showRoutes(totals, current) {
  if (totals.length === 0) {
    return render($("routes"), h("p", { class: "muted" }, "None since this page was opened."));
  }
  const headings = ["Route", "Per second", "Total", "5xx", "Mean", "Slowest"];
  render($("routes"), h("table", {},
    h("thead", {}, h("tr", {}, headings.map((text) => h("th", { scope: "col" }, text)))),
    h("tbody", {}, totals.slice(0, 100).map(({ route, count, errors, total, max }) =>
      h("tr", {},
        h("th", { scope: "row" }, h("bdi", {}, route)),
        h("td", {}, number(rateOf(current, route))),
        h("td", {}, number(count)),
        h("td", { class: errors > 0 ? "bad" : "muted" }, number(errors)),
        h("td", {}, duration(total / count)),
        h("td", {}, duration(max)))
    ))));
}
`;
