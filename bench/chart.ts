// Draws each ratio that has a target as a bar from 1×, on a logarithmic scale.

/** A ratio of the table that has a target. */
export interface Bar {
  work: string;
  peer: string;
  ratio: number;
  target: number;
  isMet: boolean;
}

const [WIDTH, ROW, TOP] = [900, 19, 64];
/** Where the scale begins and ends, in pixels and as ratios. A bar stops at its edge. */
const [LEFT, RIGHT, LEAST, MOST] = [520, 840, 1 / 4, 8];
const TICKS = [0.25, 0.5, 1, 2, 4, 8];

const STYLE = `
svg { font: 12px system-ui, sans-serif; --paper: #fff; --ink: #1f2328; --faint: #59636e; --line: #d1d9e0 }
@media (prefers-color-scheme: dark) {
  svg { --paper: #0d1117; --ink: #f0f6fc; --faint: #9198a1; --line: #3d444d }
}
.paper { fill: var(--paper) } text { fill: var(--ink) } .faint { fill: var(--faint) }
line { stroke: var(--line) } .target, .level { stroke: var(--ink) } .target { stroke-width: 2 }
.met { fill: #2f81f7 } .missed { fill: #e16f24 }`;

const escape = (text: string) =>
  text.replaceAll("`", "").replace(/[&<>]/g, (char) => `&#${char.charCodeAt(0)};`);

function xOf(ratio: number): number {
  const share = Math.log(Math.min(Math.max(ratio, LEAST), MOST) / LEAST) / Math.log(MOST / LEAST);
  return Math.round(LEFT + share * (RIGHT - LEFT));
}

const line = (kind: string, x: number, top: number, bottom: number) =>
  `<line class="${kind}" x1="${x}" x2="${x}" y1="${top}" y2="${bottom}"/>`;
const box = (kind: string, x: number, y: number, width: number) =>
  `<rect class="${kind}" x="${x}" y="${y}" width="${width}" height="11"/>`;

function drawBar({ work, peer, ratio, target, isMet }: Bar, index: number): string {
  const y = TOP + index * ROW;
  const [from, to] = [xOf(1), xOf(ratio)].sort((a, b) => a - b);
  const label = `${escape(work)} <tspan class="faint">beside ${escape(peer)}</tspan>`;
  return `<text x="${LEFT - 16}" y="${y + 10}" text-anchor="end">${label}</text>` +
    box(isMet ? "met" : "missed", from, y, Math.max(1, to - from)) +
    line("target", xOf(target), y - 2, y + 13) +
    `<text x="${WIDTH - 10}" y="${y + 10}" text-anchor="end">${ratio.toFixed(2)}×</text>`;
}

export function drawChart(bars: Bar[]): string {
  const height = TOP + bars.length * ROW + 8;
  const ticks = TICKS.map((ratio) =>
    line(ratio === 1 ? "level" : "", xOf(ratio), TOP - 8, height - 8) +
    `<text class="faint" x="${xOf(ratio)}" y="${TOP - 14}" text-anchor="middle">${ratio}×</text>`
  );
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" role="img">`,
    `<title>Weft's speed as a ratio to each peer</title><style>${STYLE}</style>`,
    `<rect class="paper" width="${WIDTH}" height="${height}"/>`,
    `<text x="12" y="22" font-size="15" font-weight="600">Weft beside its peers: above 1×, Weft is faster</text>`,
    `${box("met", LEFT, 12, 16)}<text x="${LEFT + 22}" y="22">met</text>`,
    `${box("missed", LEFT + 70, 12, 16)}<text x="${LEFT + 92}" y="22">missed</text>`,
    `${line("target", LEFT + 165, 10, 25)}<text x="${LEFT + 174}" y="22">the target</text>`,
    ...ticks,
    ...bars.map(drawBar),
    "</svg>\n",
  ].join("\n");
}
