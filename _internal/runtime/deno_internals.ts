// Where the engines look behind Deno's public API. Each checks what it finds, and a
// Deno that is built otherwise loses the benefit and nothing more.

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
 * Takes the body of a response if it is all there. Reading it as a stream, the only public way to
 * find that out, costs half as much as `node:http` spends on a whole request.
 */
export function takeStaticBody(response: Response): StaticBody | undefined {
  if (innerKey === undefined) innerKey = findInnerKey();
  return innerKey === null ? undefined : take(response, innerKey);
}

function take(response: Response, key: symbol): StaticBody | undefined {
  // These two getters also move what Deno keeps aside into the inner response.
  if (response.bodyUsed || !response.headers) return undefined;
  const inner = (response as unknown as Fields)[key] as InnerResponse | undefined;
  const source = inner?.body?.streamOrStatic;
  const body = source?.body;
  if (typeof body !== "string" && !(body instanceof Uint8Array)) return undefined;
  source!.consumed = true;
  return { body, fields: inner!.headerList };
}

/** The key, if it gives what the public API gives for each way of making a response. */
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
