// An exchange as plain data, and the bytes that it stands for. Text has one character for each byte.

export const BODY_LIMIT = 1024 * 1024;
/** The body limit of the route "/small". */
export const SMALL_LIMIT = 100;

const PLAIN_REQUEST = {
  method: "GET",
  target: "/",
  version: "1.1",
  /** The value of each Host field. */
  hosts: ["localhost"],
  fields: [],
  /** `{ framing, size }`, where `framing` is a key of `FRAMINGS`. */
  body: null,
  /** The value of Expect. */
  expect: null,
  /** A key of `UPGRADES`. */
  upgrade: null,
  /** What the handler does: keys of `COPIES`, `READS` and `RESPONSES`. */
  copy: "none",
  read: "bytes",
  response: "text",
};

/**
 * One connection's worth of requests, with defaults for all that is not given. The `earlier` ones
 * are pipelined ahead of `last`, in the same write.
 *
 * `delivery` says when the last body is sent: "together" with its head, "later" once the server has
 * taken the head, in "pieces" after that, only when "asked" with 100 Continue, or "afterAnswer" by a
 * client that reads nothing until then. `hangUp` is the stage of the last request at which the
 * client closes: "head", "body", "waiting" or "response".
 */
export function exchangeOf(last, { earlier = [], delivery = "together", hangUp = null } = {}) {
  const requests = [...earlier, last].map((it) => ({ ...PLAIN_REQUEST, ...it }));
  return { requests, delivery, hangUp };
}

const WEBSOCKET_KEY = `Sec-WebSocket-Key: ${btoa("sixteen bytes...")}`;
const VERSION_13 = "Sec-WebSocket-Version: 13";

export const UPGRADES = {
  websocket: ["Connection: Upgrade", "Upgrade: websocket", VERSION_13, WEBSOCKET_KEY],
  websocketInLists: [
    "Connection: keep-alive, upgrade",
    "Upgrade: WebSocket",
    VERSION_13,
    WEBSOCKET_KEY,
    "Sec-WebSocket-Protocol: other,chat",
  ],
  websocketOfOldVersion: [
    "Connection: Upgrade",
    "Upgrade: websocket",
    "Sec-WebSocket-Version: 8",
    WEBSOCKET_KEY,
  ],
  websocketWithoutKey: ["Connection: Upgrade", "Upgrade: websocket", VERSION_13],
  websocketWithoutConnection: ["Upgrade: websocket", VERSION_13, WEBSOCKET_KEY],
  h2c: ["Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: AAMAAABkAAQAAP__"],
  unknown: ["Connection: Upgrade", "Upgrade: unknown/1"],
};

/** Its period is a prime, so a piece that is lost, doubled or moved changes the whole. */
const PATTERN = String.fromCharCode(...Array(251).keys());
export const contentOf = (size) => PATTERN.repeat(Math.ceil(size / 251)).slice(0, size);

function chunksOf(content, extension = "") {
  const size = Math.ceil(content.length / 3);
  return [0, 1, 2].map((n) => content.slice(n * size, (n + 1) * size))
    .filter((chunk) => chunk !== "")
    .map((chunk) => `${chunk.length.toString(16)}${extension}\r\n${chunk}\r\n`).join("");
}

/** Each gives the field that announces a body, and the body as it is sent. */
export const FRAMINGS = {
  length: (content) => [`Content-Length: ${content.length}`, content],
  chunked: (content) => ["Transfer-Encoding: chunked", `${chunksOf(content)}0\r\n\r\n`],
  chunkedWithTrailer: (content) => [
    "Transfer-Encoding: chunked",
    `${chunksOf(content, ";note=1")}0\r\nX-Trailer: 1\r\n\r\n`,
  ],
};

/** The bytes of one request. X-Index tells the server which of the exchange's requests it is. */
export function encode({ method, target, version, hosts, fields, body, expect, upgrade }, index) {
  const [framing, bytes] = body ? FRAMINGS[body.framing](contentOf(body.size)) : [[], ""];
  const lines = [
    `${method} ${target} HTTP/${version}`,
    hosts.map((host) => `Host: ${host}`),
    `X-Index: ${index}`,
    fields,
    expect ? `Expect: ${expect}` : [],
    UPGRADES[upgrade] ?? [],
    framing,
  ];
  return { head: `${lines.flat().join("\r\n")}\r\n\r\n`, body: bytes };
}

/** Long bodies are compared by their length and a hash, so that a failure stays readable. */
export function summarize(text) {
  if (text.length <= 100) return text;
  let hash = 0;
  for (let i = 0; i < text.length; i++) hash = (Math.imul(hash, 31) + text.charCodeAt(i)) | 0;
  return `${text.length} bytes with hash ${hash}`;
}
