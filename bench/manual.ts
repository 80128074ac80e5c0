// Puts measured rows into the table of docs/performance.md, and draws its chart from that table.
import { type Bar, drawChart } from "./chart.ts";
import { output, pathOf } from "./process.ts";
import { asMarkdown, type Line } from "./report.ts";

const [PAGE, CHART] = ["md", "svg"].map((type) => pathOf(`../docs/performance.${type}`));
/** The table's two heading lines, and then its body. */
const TABLE = /(^\| work +\| Weft .*\n.*\n)((?:\|.*\n)+)/m;

/** A line with no name belongs to the row above it. */
function byRow(lines: Line[]): Map<string, Line[]> {
  let name = "";
  return Map.groupBy(lines, ([first]) => name = first || name);
}

function barsOf(rows: Map<string, Line[]>): Bar[] {
  return [...rows].filter(([work]) => !work.startsWith("ten times")).flatMap(([work, lines]) =>
    lines.filter(([, , , , , target]) => /^[\d.]+×: /.test(target))
      .map(([, , peer, , ratio, target]) => ({
        work,
        peer,
        ratio: parseFloat(ratio),
        target: parseFloat(target),
        isMet: target.endsWith(": met"),
      }))
  );
}

/** `names` are those of all the rows, in order. One that was not measured keeps its figures. */
export async function writeManual(measured: Line[], names: string[]): Promise<void> {
  const page = await Deno.readTextFile(PAGE);
  const before = TABLE.exec(page)![2].trimEnd().split("\n")
    .map((line) => line.split("|").slice(1, -1).map((cell) => cell.trim()));
  const known = new Map([...byRow(before), ...byRow(measured)]);
  const rows = new Map(names.map((name) => [name, known.get(name) ?? []]));
  const body = [...rows.values()].flat().map((line) => `${asMarkdown(line)}\n`).join("");
  await Deno.writeTextFile(PAGE, page.replace(TABLE, (_, heading) => heading + body));
  await Deno.writeTextFile(CHART, drawChart(barsOf(rows)));
  await output([Deno.execPath(), "fmt", "--quiet", PAGE]);
}
