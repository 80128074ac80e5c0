import { mismatch, show } from "../../_internal/check.ts";
import { CR, DASH, fromByteString, LF, startsWith } from "./_bytes.ts";

const ACTION = "send a part";
const encoder = new TextEncoder();

/**
 * Formats a part, from the end of one `--boundary` to the end of the next. Sending the boundary
 * right after its part lets a reader that ignores Content-Length deliver the part at once.
 */
export function formatPart(
  boundary: string,
  body: Uint8Array | string,
  init: HeadersInit | undefined,
): Uint8Array {
  const isText = typeof body === "string";
  if (!isText && !(body instanceof Uint8Array)) {
    throw new TypeError(mismatch(ACTION, "body", "a Uint8Array or a string", body));
  }
  const content = isText ? encoder.encode(body) : body;
  const head = formatHead(new Headers(init), content.length, isText);
  const delimiter = fromByteString(`--${boundary}`);
  const part = new Uint8Array(head.length + content.length + 2 + delimiter.length);
  part.set(head);
  part.set(content, head.length);
  if (hasLineThatStartsWith(part, delimiter)) {
    throw new TypeError(
      `Cannot ${ACTION}: one of its lines begins with the boundary ${show(boundary)}, and would ` +
        "pass for another part; encode the content, or leave the boundary to be chosen at random",
    );
  }
  part.set([CR, LF, ...delimiter], head.length + content.length);
  return part;
}

/** Formats a part's headers. They need no escaping, because `Headers` refuses line breaks. */
function formatHead(headers: Headers, length: number, isText: boolean): Uint8Array {
  const declared = headers.get("content-length");
  if (declared !== null && declared !== `${length}`) {
    throw new TypeError(mismatch(ACTION, "Content-Length", `${length} or left out`, declared));
  }
  headers.set("content-length", `${length}`);
  if (isText && !headers.has("content-type")) {
    headers.set("content-type", "text/plain; charset=utf-8");
  }
  let head = "\r\n";
  for (const [name, value] of headers) {
    // Simple MJPEG readers look for "Content-Length" in just that case.
    head += `${name.replace(/\b[a-z]/g, (letter) => letter.toUpperCase())}: ${value}\r\n`;
  }
  return fromByteString(`${head}\r\n`);
}

/** This takes linear time, because `delimiter` begins with a dash and has no line break. */
function hasLineThatStartsWith(bytes: Uint8Array, delimiter: Uint8Array): boolean {
  for (let at = 0; (at = bytes.indexOf(DASH, at + 1)) > 0;) {
    const startsLine = bytes[at - 1] === LF || bytes[at - 1] === CR;
    if (startsLine && startsWith(bytes, at, delimiter)) return true;
  }
  return false;
}
