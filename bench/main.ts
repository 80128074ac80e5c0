// deno task bench [--tiny] [--rounds N] [--import-map FILE] [--write] [word ...]
//
// Runs each row whose name has one of the words, and prints a Markdown table. --tiny only shows
// that the benchmarks work: its figures mean nothing. --import-map is for `@std` without JSR.
// --write also puts the rows into docs/performance.md, and draws its chart again.
import { parseArgs } from "node:util";
import type { Row, Sample } from "./row.ts";
import { writeManual } from "./manual.ts";
import {
  asMarkdown,
  type Line,
  linesOfRow,
  linesOfSummary,
  printHeader,
  type Results,
} from "./report.ts";
import { rows, summaries } from "./rows.ts";
import { useImportMap } from "./std.ts";

const { values, positionals: words } = parseArgs({
  args: Deno.args,
  allowPositionals: true,
  options: {
    tiny: { type: "boolean", default: false },
    rounds: { type: "string", default: "7" },
    "import-map": { type: "string" },
    write: { type: "boolean" },
  },
});
const rounds = values.tiny ? 1 : Number(values.rounds);
if (!Number.isInteger(rounds) || rounds < 1) throw new RangeError("--rounds takes a whole number");
if (values.tiny && values.write) throw new RangeError("--write takes real figures, not --tiny");
if (values["import-map"] !== undefined) useImportMap(values["import-map"]);

/** The contenders take turns, and each round another goes first. The first round warms them up. */
async function measure(row: Row): Promise<Results> {
  await using cleanUp = new AsyncDisposableStack();
  const contenders = Object.entries(await row.start(values.tiny, cleanUp));
  const samples = new Map(contenders.map(([name]) => [name, [] as Sample[]]));
  const work = new Map<string, string>();
  for (let round = values.tiny ? 1 : 0; round <= rounds; round++) {
    for (let turn = 0; turn < contenders.length; turn++) {
      const [name, run] = contenders[(round + turn) % contenders.length];
      if (run === undefined) continue;
      const sample = await run();
      work.set(sample.work, name);
      if (round > 0) samples.get(name)!.push(sample);
    }
  }
  if (work.size > 1) {
    throw new Error(`"${row.name}": the contenders did different work: ${Deno.inspect(work)}`);
  }
  return samples;
}

const chosen = rows.filter(({ name }) => !words.length || words.some((w) => name.includes(w)));
if (chosen.length === 0) throw new Error(`No row has ${words.join(" or ")} in its name`);

printHeader(rounds, values.tiny);
const results = new Map<string, Results>();
const table: Line[] = [];
function print(lines: Line[]): void {
  for (const line of lines) console.log(asMarkdown(line));
  table.push(...lines);
}
for (const row of chosen) {
  results.set(row.name, await measure(row));
  print(linesOfRow(row, results.get(row.name)!));
}
for (const summary of summaries) print(linesOfSummary(summary, results));
if (values.write) await writeManual(table, [...rows, ...summaries].map(({ name }) => name));
