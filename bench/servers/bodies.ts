// The server that the rows of the HTTP client read from.
const PART = "A line of text, as long as those of a log or of a letter may be.\n".repeat(1024)
  .slice(0, 64 * 1024);
const BOUNDARY = "d4f1c6a09b7e4c3f";

const bodies = new Map<string, Uint8Array<ArrayBuffer>>();

function textOf(kind: string, count: number): string {
  if (kind === "bytes") return "x".repeat(count);
  const part = `--${BOUNDARY}\r\nContent-Type: text/plain\r\n\r\n${PART}\r\n`;
  return `\r\n${part.repeat(count)}--${BOUNDARY}--\r\n`;
}

/** Answers "/bytes/<count>" and "/parts/<count>" from memory. */
function handle({ url }: Request): Response {
  const [kind, count] = url.split("/").slice(-2);
  if (!bodies.has(url)) bodies.set(url, new TextEncoder().encode(textOf(kind, Number(count))));
  const type = kind === "bytes" ? "text/plain" : `multipart/mixed; boundary=${BOUNDARY}`;
  return new Response(bodies.get(url), { headers: { "content-type": type } });
}

export default function (): number {
  return Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, handle).addr.port;
}
