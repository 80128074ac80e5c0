// deno task bench [--tiny] [--rounds N] [word ...]
//
// Runs each row whose name has one of the words, and prints a Markdown table. --tiny only shows
// that the benchmarks work: its figures mean nothing.
import { parseArgs } from "node:util";
import type { Row, Sample } from "./row.ts";
import { printHeader, printRow, printSummary } from "./report.ts";
import { rows, summaries } from "./rows.ts";

const { values, positionals: words } = parseArgs({
  args: Deno.args,
  allowPositionals: true,
  options: { tiny: { type: "boolean", default: false }, rounds: { type: "string", default: "7" } },
});
const rounds = values.tiny ? 1 : Number(values.rounds);
if (!Number.isInteger(rounds) || rounds < 1) throw new RangeError("--rounds takes a whole number");

/** The contenders take turns, and each round another goes first. The first round warms them up. */
async function measure(row: Row): Promise<Map<string, Sample[]>> {
  await using cleanUp = new AsyncDisposableStack();
  const contenders = Object.entries(await row.start(values.tiny, cleanUp));
  const samples = new Map(contenders.map(([name]) => [name, [] as Sample[]]));
  const work = new Map<string, string>();
  for (let round = values.tiny ? 1 : 0; round <= rounds; round++) {
    for (let turn = 0; turn < contenders.length; turn++) {
      const [name, run] = contenders[(round + turn) % contenders.length];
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
const results = new Map<string, Map<string, Sample[]>>();
for (const row of chosen) {
  results.set(row.name, await measure(row));
  printRow(row, results.get(row.name)!);
}
for (const summary of summaries) printSummary(summary, results);
