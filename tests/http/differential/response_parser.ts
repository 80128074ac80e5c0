// Reads the bytes that a client got as HTTP/1 responses, by the framing rules of RFC 9112.

/**
 * One entry for each request that got anything. `ending` is "complete", or "broken" for a response
 * whose end is missing so far. `closedBy` is "close" or "reset" once the connection has ended.
 * `rest` is what follows the last complete response.
 */
export function parseResponses(text, methods, closedBy) {
  const responses = [];
  let at = 0;
  for (const method of methods) {
    const response = { interim: [], ending: "broken" };
    let head;
    while ((head = parseHead(text, at)) && head.status < 200 && head.status !== 101) {
      response.interim.push(head.status);
      at = head.end;
    }
    if (head || response.interim.length > 0) responses.push(response);
    if (!head) break;
    const { body, end } = parseBody(text, head, method, closedBy);
    Object.assign(response, head, { body });
    if (end === undefined) return { responses, rest: "" };
    response.ending = "complete";
    at = end;
    if (head.status === 101) break;
  }
  return { responses, rest: text.slice(at) };
}

function parseHead(text, at) {
  const end = text.indexOf("\r\n\r\n", at);
  if (end < 0) return undefined;
  const [line, ...lines] = text.slice(at, end).split("\r\n");
  const match = /^HTTP\/(1\.[01]) (\d{3}) ?(.*)$/.exec(line);
  if (match === null) return undefined;
  const headers = new Headers(lines.map((it) => /^([^:]*):(.*)$/s.exec(it).slice(1)));
  const [, version, status, statusText] = match;
  const connection = headers.get("connection") ?? (version === "1.0" ? "close" : "");
  const saysClose = /close/i.test(connection);
  return { status: Number(status), statusText, headers, saysClose, end: end + 4 };
}

/** The body so far, and where it ends if it is whole. A 205 is taken to have none. */
function parseBody(text, { status, headers, end: at }, method, closedBy) {
  if (method === "HEAD" || [101, 204, 205, 304].includes(status)) return { body: "", end: at };
  if (headers.get("transfer-encoding") === "chunked") return parseChunks(text, at);
  if (!headers.has("content-length")) {
    return { body: text.slice(at), end: closedBy === "close" ? text.length : undefined };
  }
  const end = at + Number(headers.get("content-length"));
  return { body: text.slice(at, end), end: end <= text.length ? end : undefined };
}

function parseChunks(text, at) {
  const sizeLine = /([\da-f]+)\r\n/iy;
  for (let body = "";;) {
    sizeLine.lastIndex = at;
    const size = parseInt(sizeLine.exec(text)?.[1], 16);
    if (Number.isNaN(size)) return { body };
    const end = sizeLine.lastIndex + size;
    body += text.slice(sizeLine.lastIndex, end);
    if (!text.startsWith("\r\n", end)) return { body };
    at = end + 2;
    if (size === 0) return { body, end: at };
  }
}
