import { checkLimit } from "../../_internal/check.ts";
import { responseOwning } from "../../_internal/runtime/response.ts";
import { completed, earlyRejection } from "../../service/_core/mod.ts";
import { declaredLength } from "../_declared_length.ts";
import { withDefaultTimeout } from "../_default_timeout.ts";
import { copyResponse } from "../_fetched_response.ts";
import { SizeLimitError } from "../errors.ts";
import { ByteBuffer } from "../streaming/_byte_buffer.ts";
import { concat } from "../streaming/_bytes.ts";
import { isMultipart } from "../streaming/_media_type.ts";
import { checkRequest } from "./_checks.ts";
import { ClientExchange } from "./_exchange.ts";
import type { HttpRequestOptions } from "./request_options.ts";

const ACTION = "make the request";
const DEFAULT_BODY_LIMIT = 64 * 1024 * 1024;
const BLOCK_SIZE = 256 * 1024;

/**
 * Makes a request, and resolves with the whole body in memory, whatever the status. `timeout`
 * covers all of that; with neither it nor `deadline`, it is 30,000. A body over `responseBodyLimit`
 * (default 64 MiB, counted after decompression) throws SizeLimitError. A multipart reply, which may
 * never end, throws ResponseError: read it with `httpRequestMultipart`.
 *
 * An interrupted call drops its connection. The server may have acted on the request.
 *
 * ```ts
 * import { httpRequest } from "@weft/weft";
 *
 * await using server = Deno.serve({ hostname: "127.0.0.1", port: 0 }, (request) => {
 *   return new Response(request.body);
 * });
 * const response = await httpRequest(`http://127.0.0.1:${server.addr.port}/`, {
 *   method: "POST",
 *   body: "hello",
 *   timeout: 5000,
 * });
 * console.log(response.status, await response.text()); // 200 hello
 * ```
 */
export async function httpRequest(
  url: string | URL,
  options: HttpRequestOptions & { responseBodyLimit?: number } = {},
): Promise<Response> {
  const rejection = earlyRejection(options);
  if (rejection !== undefined) return rejection;
  const { responseBodyLimit = DEFAULT_BODY_LIMIT } = options;
  checkRequest(ACTION, url, options);
  checkLimit(ACTION, "responseBodyLimit", responseBodyLimit, 0);
  const exchange = new ClientExchange(url, options);
  return await exchange.wait("httpRequest", withDefaultTimeout(options), async () => {
    const head = await exchange.send();
    const bytes = head.body && await readBody(exchange, head, responseBodyLimit);
    exchange.finish();
    if (bytes === null) return copyResponse(head, null);
    return responseOwning(bytes, (body) => copyResponse(head, body));
  });
}

async function readBody(
  exchange: ClientExchange,
  head: Response,
  limit: number,
): Promise<Uint8Array<ArrayBuffer>> {
  if (isMultipart(head.headers)) {
    await exchange.refuse("read the response whole", "use httpRequestMultipart for its parts");
  }
  const checkSize = (size: number) => {
    if (size <= limit) return;
    throw new SizeLimitError(
      `Cannot read the response: its body is over ${limit} bytes; raise responseBodyLimit`,
    );
  };
  const isEncoded = head.headers.has("content-encoding") || head.headers.has("transfer-encoding");
  const length = isEncoded ? undefined : declaredLength(head.headers);
  if (length !== undefined) {
    checkSize(length);
    // `fetch` enforces the declared length, so we need not count. That halves a small request's
    // cost.
    return await head.bytes();
  }
  // One growing buffer would copy a large body several times, so it is set aside in blocks.
  const blocks: Uint8Array[] = [];
  const rest = new ByteBuffer();
  let size = 0;
  for (let chunk; (chunk = await exchange.read().then(completed)) !== undefined;) {
    checkSize(size += chunk.length);
    rest.append(chunk);
    if (rest.length < BLOCK_SIZE) continue;
    blocks.push(rest.bytes.slice());
    rest.skip(rest.length);
  }
  return concat([...blocks, rest.bytes]);
}
