import { cpus } from "node:os";
import type { Row, Sample, Summary } from "./row.ts";

/** A peer that was not run has no samples. */
export type Results = Map<string, Sample[]>;
/** The cells of one line of the table. */
export type Line = string[];

function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

const costOf = (samples: Sample[]) => median(samples.map(({ cost }) => cost));
const round = (value: number) => Number(value.toPrecision(3)).toLocaleString("en-US");
export const asMarkdown = (cells: Line): string => `| ${cells.join(" | ")} |`;
const verdict = (target: string, isMet: boolean) => `${target}: ${isMet ? "met" : "**missed**"}`;

function figure({ unit }: Row, samples: Sample[]): string {
  const cost = costOf(samples);
  if (unit === "bytes") return `${Math.round(cost)} B`;
  if (unit === "requests") {
    return `${round(1e9 / cost)}/s, p99 ${round(median(samples.map(({ p99 }) => p99!)))} ms`;
  }
  const [divisor, name] = cost < 1e3 ? [1, "ns"] : cost < 1e6 ? [1e3, "µs"] : [1e6, "ms"];
  return `${round(cost / divisor)} ${name}${unit === "CPU time" ? " of CPU" : ""}`;
}

export function printHeader(rounds: number, isTiny: boolean): void {
  const machine = `${cpus().length} × ${cpus()[0].model}`;
  const size = isTiny ? " at a tiny size, where the figures mean nothing" : "";
  console.log(`Deno ${Deno.version.deno} on ${machine}; medians of ${rounds} rounds${size}\n`);
  console.log(asMarkdown(["work", "Weft", "peer", "its figure", "ratio (range)", "target"]));
  console.log(asMarkdown(Array(6).fill("---")));
}

/** A line for each peer. The ratio is of the medians, and its range that of the single rounds. */
export function linesOfRow(row: Row, results: Results): Line[] {
  const [[, ours], ...peers] = results;
  const best = Math.min(...peers.map(([, samples]) => costOf(samples) || Infinity));
  return peers.map(([peer, theirs], index) => {
    const lead = index === 0 ? [row.name, figure(row, ours)] : ["", ""];
    if (theirs.length === 0) return [...lead, peer, "", "", "not run"];
    const ratio = costOf(theirs) / costOf(ours);
    const each = theirs.map(({ cost }, round) => cost / ours[round].cost);
    const range = `${Math.min(...each).toFixed(2)}–${Math.max(...each).toFixed(2)}`;
    const least = row.targets?.[peer] ?? (costOf(theirs) === best ? row.targets?.best : undefined);
    let target = least === undefined ? "" : verdict(`${least}×`, ratio >= least);
    if (row.maxCost) target = verdict(`at most ${row.maxCost} B`, costOf(ours) <= row.maxCost);
    return [...lead, peer, figure(row, theirs), `${ratio.toFixed(2)}× (${range})`, target];
  });
}

/** One line, or none unless all its rows were measured. */
export function linesOfSummary(summary: Summary, all: Map<string, Results>): Line[] {
  const { name, rows, peer, target } = summary;
  if (!rows.every((row) => all.has(row))) return [];
  const ratios = rows.map((row) => all.get(row)!).map((results) =>
    costOf(results.get(peer)!) / costOf([...results.values()][0])
  );
  const mean = ratios.reduce((product, ratio) => product * ratio) ** (1 / ratios.length);
  return [[name, "", peer, "", `${mean.toFixed(2)}×`, verdict(`${target}×`, mean >= target)]];
}
