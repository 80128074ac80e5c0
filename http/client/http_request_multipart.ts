import { checkLimit } from "../../_internal/check.ts";
import { earlyRejection, type WaitOptions } from "../../service/_core/mod.ts";
import { DEFAULT_TIMEOUT } from "../_default_timeout.ts";
import { boundaryOf, isMultipart } from "../streaming/_media_type.ts";
import { MultipartParser } from "../streaming/_multipart_parser.ts";
import type { MultipartPart } from "../streaming/multipart_part.ts";
import { checkRequest } from "./_checks.ts";
import { ClientExchange } from "./_exchange.ts";
import { ParsedStream, type Source } from "./_parsed_stream.ts";
import type { IncomingStream } from "./incoming_stream.ts";
import type { HttpRequestOptions } from "./request_options.ts";

const ACTION = "read a multipart response";
const DEFAULT_PART_LIMIT = 16 * 1024 * 1024;
/** RFC 2046 allows 70 characters, and some servers use more. */
const MAX_BOUNDARY = 256;

/**
 * Makes a request whose response is multipart, and gives the parts as they arrive. An endless
 * response, such as a camera's, takes constant memory. Any other response throws ResponseError.
 *
 * `timeout` (default 30,000; may be Infinity) bounds each silence of the server, the one before
 * its headers included. `deadline` and `signal` hold for the whole stream. Each of the three closes
 * it, as does a part over `partLimit` (default 16 MiB), with SizeLimitError.
 *
 * An interrupted call drops its connection. The server may have acted on the request.
 *
 * ```ts
 * import { httpRequestMultipart } from "@weft/weft";
 *
 * await using server = Deno.serve({ hostname: "127.0.0.1", port: 0 }, () => {
 *   const headers = { "content-type": "multipart/mixed; boundary=b" };
 *   return new Response("--b\r\n\r\none\r\n--b\r\n\r\ntwo\r\n--b--\r\n", { headers });
 * });
 * await using parts = await httpRequestMultipart(`http://127.0.0.1:${server.addr.port}/`);
 * for await (const part of parts) console.log(part.text()); // one, two
 * ```
 */
export async function httpRequestMultipart(
  url: string | URL,
  options: HttpRequestOptions & { partLimit?: number } = {},
): Promise<IncomingStream<MultipartPart>> {
  const rejection = earlyRejection(options);
  if (rejection !== undefined) return rejection;
  const { partLimit = DEFAULT_PART_LIMIT, timeout = DEFAULT_TIMEOUT, deadline, signal } = options;
  checkRequest(ACTION, url, options);
  checkLimit(ACTION, "partLimit", partLimit, 0);
  const exchange = new ClientExchange(url, options);
  const source = await exchange.wait("httpRequestMultipart", { ...options, timeout }, async () => {
    const response = await exchange.send();
    const parser = new MultipartParser(await checkedBoundary(exchange, response), partLimit);
    return new PartSource(exchange, response, parser, { timeout, deadline });
  });
  return new ParsedStream(source, signal);
}

async function checkedBoundary(exchange: ClientExchange, { headers }: Response): Promise<string> {
  if (!isMultipart(headers)) {
    await exchange.refuse(ACTION, "use httpRequest for a response that is not multipart");
  }
  const boundary = boundaryOf(headers);
  if (boundary && boundary.length <= MAX_BOUNDARY) return boundary;
  return await exchange.refuse(
    ACTION,
    `it must have a boundary of 1 to ${MAX_BOUNDARY} characters`,
  );
}

class PartSource implements Source<MultipartPart> {
  readonly owner = "MultipartStream";

  constructor(
    private readonly exchange: ClientExchange,
    readonly response: Response,
    private readonly parser: MultipartParser,
    private readonly times: WaitOptions,
  ) {}

  get isDone(): boolean {
    return this.parser.isDone;
  }

  take(): MultipartPart | undefined {
    return this.parser.next();
  }

  async fill(): Promise<void> {
    const { exchange, parser, times } = this;
    const name = "Waiting for more of the multipart response";
    const chunk = await exchange.wait(name, times, () => exchange.read());
    if (chunk === undefined) parser.end();
    else parser.push(chunk);
  }

  close(): void {
    this.exchange.close();
  }
}
