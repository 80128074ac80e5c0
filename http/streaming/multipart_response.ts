import { checkFunction, mismatch } from "../../_internal/check.ts";
import { failed, type WaitOptions } from "../../service/_core/mod.ts";
import { isToken } from "../_check.ts";
import { createStream } from "../server/_stream.ts";
import { formatPart } from "./_format_part.ts";
import { boundaryOf, isMultipart } from "./_media_type.ts";

const ACTION = "create a multipart response";
/** A valid boundary, as RFC 2046 defines it. */
const BOUNDARY = /^[\w'()+,./:=? -]{0,69}[\w'()+,./:=?-]$/;

/** Where the parts of a {@linkcode multipartResponse} go. */
export interface MultipartWriter {
  /**
   * Sends one part with its Content-Length, and waits while the client is behind. An interrupted
   * call sends nothing. A part with a line that begins with `--` and the boundary is a TypeError.
   */
  send(
    body: Uint8Array | string,
    headers?: ResponseInit["headers"],
    options?: WaitOptions,
  ): Promise<void>;
}

/**
 * A multipart response. `produce` runs as a fiber, as in `streamResponse`: the body is closed when
 * it returns, and it is cancelled when the client leaves, or as `onStop` says.
 *
 * `subtype` is "mixed" by default; with "x-mixed-replace" a browser shows each part in the place of
 * the last, as for a camera. `boundary` is random by default.
 *
 * ```ts
 * import { multipartResponse } from "@weft/weft";
 *
 * const response = multipartResponse(async (parts) => {
 *   await parts.send('{"frames":1}', { "content-type": "application/json" });
 *   await parts.send(new Uint8Array(16), { "content-type": "application/octet-stream" });
 * });
 * console.log(response.headers.get("content-type"), (await response.bytes()).length);
 * ```
 */
export function multipartResponse(
  produce: (parts: MultipartWriter) => unknown,
  init: ResponseInit & {
    subtype?: string;
    boundary?: string;
    onStop?: "finish" | "break" | "end";
  } = {},
): Response {
  const { boundary = crypto.randomUUID().replaceAll("-", ""), status, statusText, onStop } = init;
  checkFunction(ACTION, "produce", produce);
  if (typeof boundary !== "string" || !BOUNDARY.test(boundary)) {
    const expected = "1 to 70 letters, digits, inner spaces or any of '()+_,-./:=?";
    throw new TypeError(mismatch(ACTION, "boundary", expected, boundary));
  }
  const headers = new Headers(init.headers);
  const parameter = isToken(boundary) ? boundary : `"${boundary}"`;
  headers.set("content-type", `${typeOf(headers, init.subtype)}; boundary=${parameter}`);

  return createStream(
    ACTION,
    (out) => {
      // This write never waits. If it fails, so do the later ones, and `produce` must still run.
      out.write(`--${boundary}`).catch(() => {});
      return produce({
        send(body, headers, options) {
          try {
            return out.write(formatPart(boundary, body, headers), options);
          } catch (error) {
            return failed(error);
          }
        },
      });
    },
    { status, statusText, headers, onStop },
    "--\r\n",
  );
}

/** A Content-Type among the headers can add parameters, as `multipart/related` needs. */
function typeOf(headers: Headers, subtype: string | undefined): string {
  const given = headers.get("content-type");
  if (given !== null) {
    if (subtype === undefined && isMultipart(headers) && boundaryOf(headers) === undefined) {
      return given;
    }
    const expected = "a multipart type with no boundary, and in the place of the subtype option";
    throw new TypeError(mismatch(ACTION, "a Content-Type header", expected, given));
  }
  subtype ??= "mixed";
  if (isToken(subtype)) return `multipart/${subtype}`;
  throw new TypeError(mismatch(ACTION, "subtype", 'a name such as "x-mixed-replace"', subtype));
}
