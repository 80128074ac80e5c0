/** The page's style, light and dark. */
export const STYLE: string = String.raw`
:root {
  color-scheme: light dark;
  --page: light-dark(#f5f5f2, #14161a);
  --card: light-dark(#fff, #1d2026);
  --line: light-dark(#dedcd5, #333842);
  --text: light-dark(#1c1e22, #e6e8ec);
  --muted: light-dark(#62656c, #9ba1ac);
  --accent: light-dark(#1f5fbf, #7db1ff);
  --good: light-dark(#17753f, #63d393);
  --warn: light-dark(#9a5b00, #f2b95c);
  --bad: light-dark(#bb2434, #ff8a94);
  --violet: light-dark(#8040b8, #cfa3ff);
  --mono: ui-monospace, SFMono-Regular, Menlo, Consolas, monospace;
  font: 14px/1.45 system-ui, sans-serif;
  font-variant-numeric: tabular-nums;
}
* { box-sizing: border-box; min-width: 0; }
body { max-width: 110rem; margin: auto; padding: 0 1rem; color: var(--text); background: var(--page); }
h1, h2, h3, p, ol, ul, figure { margin: 0; padding: 0; list-style: none; }
h1 { font-size: 1.3rem; }
h1 span { font-weight: 400; color: var(--muted); }
h2 { font-size: 1rem; overflow-wrap: anywhere; }
h3 { margin: 0.9rem 0 0.25rem; font-size: 0.93rem; }
button, input { font: inherit; color: inherit; }
code, kbd, .stack { font: 0.86rem/1.5 var(--mono); }
:focus-visible { outline: 2px solid var(--accent); outline-offset: -2px; }
.muted { color: var(--muted); font-weight: 400; }
.bad { color: var(--bad); font-weight: 600; }
.number { text-align: right; white-space: nowrap; }
.line { color: var(--accent); }

header, .bar { display: flex; gap: 0.3rem 0.75rem; align-items: center; }
header { padding: 0.8rem 0; }
main { display: grid; gap: 0.75rem; }
footer { padding: 0.75rem 0; font-size: 0.9rem; }
kbd { margin-left: 0.6rem; padding: 0 0.35rem; border: 1px solid var(--line); border-radius: 4px; }
kbd:first-child, kbd + kbd { margin-left: 0.15rem; }
.card { padding: 0.75rem; border: 1px solid var(--line); border-radius: 8px; background: var(--card); }
.bar { flex-wrap: wrap; }
#status { color: var(--warn); }
#status::before { content: "\25cf\a0" / ""; }
#status.live { color: var(--good); }
#status.offline { color: var(--bad); }
#pause, #search {
  margin-left: auto; padding: 0.25rem 0.7rem;
  border: 1px solid var(--line); border-radius: 6px; background: var(--card);
}
#pause { cursor: pointer; }
#search { flex: 0 1 16rem; background: var(--page); }
#notice { overflow-wrap: anywhere; }
#findings:empty, #omitted:empty { display: none; }

#plots { display: grid; grid-template-columns: repeat(4, 1fr); gap: 0.75rem; }
figure { position: relative; }
figcaption { display: flex; gap: 0.5rem; justify-content: space-between; align-items: baseline; }
figcaption h2 { overflow: hidden; font-size: 0.93rem; white-space: nowrap; text-overflow: ellipsis; }
figcaption strong { flex: none; font-size: 1.3rem; }
svg { display: block; width: 100%; height: 4.5rem; margin-top: 0.3rem; overflow: visible; }
path { fill: none; stroke: var(--series); stroke-width: 1.5; vector-effect: non-scaling-stroke; }
.s0 { --series: var(--accent); }
.s1 { --series: var(--warn); }
.s2 { --series: var(--good); }
.s3 { --series: var(--violet); }
.area { fill: var(--accent); stroke: none; opacity: 0.13; }
.grid { stroke: var(--line); stroke-width: 1; }
.cursor { stroke: var(--muted); stroke-width: 1; }
.top { position: absolute; top: 2.95rem; font-size: 0.75rem; pointer-events: none; }
.axis { display: flex; justify-content: space-between; font-size: 0.75rem; }
.legend { display: flex; flex-wrap: wrap; gap: 0 0.8rem; margin-top: 0.2rem; font-size: 0.86rem; }
.legend li { display: flex; gap: 0.3rem; align-items: center; white-space: nowrap; }
.legend li::before { content: ""; flex: none; width: 0.6rem; height: 3px; background: var(--series); }
.legend span { flex: none; }
.legend bdi, .name bdi, .blocker, .fibers .link { overflow: hidden; text-overflow: ellipsis; }

#findings { display: grid; grid-auto-rows: max-content; gap: 0.4rem; max-height: 60vh; overflow: auto; }
.finding { --tone: var(--muted); padding: 0; border-left: 4px solid var(--tone); overflow-wrap: anywhere; }
.deadlock { --tone: var(--bad); }
.stall { --tone: var(--warn); }
summary { display: flex; gap: 0 0.75rem; align-items: baseline; padding: 0.5rem 0.75rem; cursor: pointer; }
summary > .muted { flex: none; margin-left: auto; }
.label { flex: none; min-width: 6rem; color: var(--tone); font-weight: 700; }
.label::before, [aria-expanded] .twisty::before { content: "\25b8\a0" / ""; }
[open] .label::before, [aria-expanded=true] .twisty::before { content: "\25be\a0" / ""; }
.body { display: grid; gap: 0.3rem; padding: 0 0.75rem 0.75rem; }
.stack { padding: 0.4rem 0.6rem; border-radius: 6px; background: var(--page); overflow-wrap: anywhere; }
.stack li { padding-left: 1.2rem; text-indent: -1.2rem; }

.panes { display: grid; grid-template-columns: 3fr 2fr; gap: 0.75rem; }
.panes > * { height: max(26rem, 55vh); }
.panes > :first-child { display: flex; flex-direction: column; }
#tree, #detail { overflow: auto; }
#omitted { padding: 0.5rem; }
.row {
  display: grid; grid-template-columns: 5fr 4.2rem 6fr 4.4rem; gap: 0 0.9rem; align-items: center;
  padding: 0.2rem 0.5rem; border-radius: 5px; white-space: nowrap; cursor: pointer;
}
.heading { margin-top: 0.4rem; color: var(--muted); font-size: 0.86rem; cursor: auto; }
#tree .row:hover { background: var(--page); }
#tree .row[aria-selected=true] { background: color-mix(in srgb, var(--accent) 15%, transparent); }
#tree[aria-activedescendant]:focus-visible { outline: none; }
#tree:focus-visible [aria-selected=true] { outline: 2px solid var(--accent); outline-offset: -2px; }
.name, .doing { display: flex; overflow: hidden; }
.doing { gap: 0.35rem; align-items: baseline; }
.indent { flex: none; width: 0.6rem; margin-left: 0.3rem; border-left: 1px solid var(--line); }
.narrow { display: none; }
.twisty { flex: none; width: 1.1rem; color: var(--muted); }
.chip {
  flex: none; padding: 0 0.45rem; border-radius: 1rem; font-size: 0.86rem; white-space: nowrap;
  background: color-mix(in srgb, currentColor 9%, transparent);
}
.running { color: var(--good); }
.ready { color: var(--warn); }
.blocker { font-size: 0.86rem; }
.link { padding: 0; border: 0; color: var(--accent); background: none; text-align: left; cursor: pointer; }
.link:hover bdi { text-decoration: underline; }
.link:focus-visible { outline-offset: 1px; }
.fibers li { display: flex; gap: 0.5rem; align-items: baseline; padding: 0.1rem 0; white-space: nowrap; }
.fibers .chip { margin-left: auto; }
.fibers .number { flex: none; min-width: 3.6rem; }
.fibers .number:empty { display: none; }

#routes { margin-top: 0.4rem; }
table { width: 100%; border-collapse: collapse; }
th, td { padding: 0.2rem 0 0.2rem 0.6rem; font-weight: 400; text-align: right; }
td { white-space: nowrap; }
th:first-child { padding-left: 0; text-align: left; overflow-wrap: anywhere; }
thead { color: var(--muted); font-size: 0.86rem; }
tbody tr { border-top: 1px solid var(--line); }

@media (max-width: 62rem) {
  #plots { grid-template-columns: 1fr 1fr; }
  .panes { grid-template-columns: 1fr; }
  .panes > * { height: auto; max-height: 75vh; }
}
@media (max-width: 36rem) {
  body { padding: 0 0.5rem; }
  footer, .heading .doing, tr > :nth-child(2) { display: none; }
  summary { flex-wrap: wrap; }
  .headline { order: 1; flex-basis: 100%; }
  #search { flex-basis: 100%; }
  .row { grid-template-columns: 1fr 3.8rem 4.2rem; }
  .doing { order: 1; grid-column: 1 / -1; }
  .narrow { display: flex; flex: none; align-self: stretch; padding-right: 0.75rem; }
  figcaption strong { font-size: 1.05rem; }
  .top { top: 2.6rem; }
}
`;
