// The HTTP engines' uses of Deno's internals. Each checks what it finds, so on a Deno that is built
// differently only its benefit is lost.

type Fields = Record<symbol, unknown>;

function symbolOf(object: object, description: string): symbol | undefined {
  return Object.getOwnPropertySymbols(object).find((key) => key.description === description);
}

/**
 * Frees a native WebSocket whose peer does not answer its close. Deno would hold the connection,
 * and keep the process alive, for as long as the peer does.
 */
export function dropSocket(socket: object): void {
  type Internal = { core?: { tryClose?(id: number): void } } | undefined;
  const key = symbolOf(socket, "[[rid]]");
  const id = key && (socket as Fields)[key];
  const { internal } = Deno as { internal?: symbol };
  const core = internal && ((Deno as unknown as Fields)[internal] as Internal)?.core;
  if (typeof id === "number") core?.tryClose?.(id);
}

/** A response that was made from text or bytes. */
export interface StaticBody {
  readonly body: string | Uint8Array;
  readonly fields: [string, string][];
}

interface InnerResponse {
  body?: { streamOrStatic?: { body?: unknown; consumed?: boolean } } | null;
  headerList: [string, string][];
}

let innerKey: symbol | null | undefined;

/**
 * Consumes and returns the body of a response if it is text or bytes in memory. The only public way
 * to get it is to read a stream, which costs half of what `node:http` spends on a whole request.
 */
export function takeStaticBody(response: Response): StaticBody | undefined {
  if (innerKey === undefined) innerKey = findInnerKey();
  return innerKey === null ? undefined : take(response, innerKey);
}

function take(response: Response, key: symbol): StaticBody | undefined {
  // Reading these two getters also makes Deno fill in the inner response, which it builds lazily.
  if (response.bodyUsed || !response.headers) return undefined;
  const inner = (response as unknown as Fields)[key] as InnerResponse | undefined;
  const source = inner?.body?.streamOrStatic;
  const body = source?.body;
  if (typeof body !== "string" && !(body instanceof Uint8Array)) return undefined;
  source!.consumed = true;
  return { body, fields: inner!.headerList };
}

/** Finds the symbol of the inner response. Null unless it agrees with the public API on samples. */
function findInnerKey(): symbol | null {
  const edited = new Response("1", { headers: { a: "b" } });
  edited.headers.delete("a");
  edited.headers.set("c", "d");
  const typed = new Response("1", { headers: { "content-type": "text/plain" } });
  const key = symbolOf(edited, "response");
  const agrees = (sample: Response) => {
    const whole = take(sample, key!);
    return whole?.body === "1" && sample.bodyUsed &&
      `${[...new Headers(whole.fields)]}` === `${[...sample.headers]}`;
  };
  return key && [new Response("1"), Response.json(1), typed, edited].every(agrees) ? key : null;
}
