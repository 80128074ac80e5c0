/** Makes and updates elements, and formats values. Whatever the service sends is set as text. */
export const DOM: string = String.raw`
const $ = (id) => document.getElementById(id);
const isShown = (value) => value !== undefined && value !== false;

function h(tag, attributes, ...children) {
  const node = tag === "svg" || tag === "path"
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (isShown(value)) node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity).filter(isShown));
  return node;
}
const span = (className, ...children) => h("span", { class: className }, children);

// Changes only what differs, so that the focus, a selection and open details outlast an update.
function render(parent, ...children) {
  const wanted = [...h("div", {}, children).childNodes];
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
  wanted.forEach((node, index) => {
    const old = parent.childNodes[index];
    if (old === undefined) parent.append(node);
    else if (old.nodeName !== node.nodeName) old.replaceWith(node);
    else if (old.nodeType !== Node.TEXT_NODE) update(old, node);
    else if (old.data !== node.data) old.data = node.data;
  });
}

function update(old, node) {
  for (const name of new Set([...old.getAttributeNames(), ...node.getAttributeNames()])) {
    const value = node.getAttribute(name);
    if (name === "open" || value === old.getAttribute(name)) continue;
    if (value === null) old.removeAttribute(name);
    else old.setAttribute(name, value);
  }
  render(old, ...node.childNodes);
}

const number = (value) => value.toLocaleString("en", { maximumFractionDigits: value < 10 ? 1 : 0 });
const plural = (count, noun) => number(count) + " " + noun + (count === 1 ? "" : "s");

function duration(ms) {
  if (ms === undefined) return "";
  if (ms < 1000) return number(ms) + " ms";
  if (ms < 120e3) return number(ms / 1e3) + " s";
  return ms < 7200e3 ? number(ms / 60e3) + " min" : number(ms / 3600e3) + " h";
}

// A frame is "name (place)" or only the place. The file and line are what a reader looks for.
function parseFrame(frame) {
  const [, name = "", place = frame] = /^(.*?) \((.*)\)$/.exec(frame) ?? [];
  return { name, place, line: place.split(/[\\/]/).at(-1).replace(/(:\d+):\d+$/, "$1") };
}

function sourceLine(frame) {
  if (frame === undefined) return undefined;
  const { place, line } = parseFrame(frame);
  return h("code", { class: "line", title: place }, line);
}

function stack(frames) {
  return frames.length > 0 && h("ol", { class: "stack" }, frames.map((frame) => {
    const { name, place } = parseFrame(frame);
    const cut = Math.max(place.lastIndexOf("/"), place.lastIndexOf("\\")) + 1;
    const folder = place.slice(0, cut).replace(/^(async )?(file:\/\/)?/, "");
    return h("li", {}, name && name + " ", span("muted", folder), span("line", place.slice(cut)));
  }));
}

function fiberLink({ id, name }) {
  const attributes = { type: "button", class: "link", "data-fiber": id };
  return h("button", attributes, h("bdi", {}, name), span("muted", " #" + id));
}

function chip(doing, count) {
  const isState = ["running", "ready", "ended"].includes(doing);
  return span("chip " + (isState ? doing : ""), doing, count && span("muted", " " + number(count)));
}
`;
