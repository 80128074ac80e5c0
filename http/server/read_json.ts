import { mismatch } from "../../_internal/check.ts";
import { interruptible } from "../../service/interruptible.ts";
import { HttpError } from "../http_error.ts";

const ACTION = "read JSON";
/** A refusal names at most this many issues, each in at most this many characters. */
const MAX_ISSUES = 20;
const MAX_ISSUE_LENGTH = 300;

/** The part of the Standard Schema interface that is in use. */
interface Validator<T> {
  validate(value: unknown): Result<T> | Promise<Result<T>>;
}
type Result<T> = { value: T; issues?: undefined } | { issues: readonly Issue[] };
interface Issue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { key: PropertyKey })[];
}

/**
 * Reads a request's body as JSON, whatever its Content-Type. It throws HttpError 400 if the body is
 * not JSON. With a Standard Schema, as from zod or valibot, it gives the schema's output, or throws
 * HttpError 422 with a line for each issue and with the issues as its `cause`. After an interrupted
 * call, the body cannot be read again.
 *
 * ```ts
 * import { HttpServer, readJson, Service } from "@weft/weft";
 *
 * await using service = new Service();
 * const server = new HttpServer(service, { listen: false });
 * server.onHttpRequest("/", "POST", async (request) => Response.json(await readJson(request)));
 *
 * const request = new Request("http://localhost/", { method: "POST", body: "{" });
 * console.log((await server.fetch(request)).status); // 400
 * ```
 */
export async function readJson<T = unknown>(
  request: Request,
  schema?: { "~standard": { types?: { output: T }; validate?: unknown } },
): Promise<T> {
  if (!(request instanceof Request)) {
    throw new TypeError(mismatch(ACTION, "request", "a Request", request));
  }
  const validator = schema?.["~standard"] as Validator<T> | undefined;
  if (schema !== undefined && typeof validator?.validate !== "function") {
    const expected = "a Standard Schema, such as one of zod or valibot";
    throw new TypeError(mismatch(ACTION, "schema", expected, schema));
  }
  const value = parse(await interruptible(() => request.text()));
  if (validator === undefined) return value as T;
  const result = await validator.validate(value);
  if (!result.issues) return result.value;
  throw new HttpError(422, describe(result.issues), { cause: result.issues });
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text.replace(/^\ufeff/, ""));
  } catch (cause) {
    const why = text === "" ? "it is empty" : (cause as Error).message;
    throw new HttpError(400, `The body is not JSON: ${why}`, { cause });
  }
}

function describe(issues: readonly Issue[]): string {
  const lines = issues.slice(0, MAX_ISSUES).map(({ message, path = [] }) => {
    const keys = Array.from(path, (step) => String(typeof step === "object" ? step.key : step));
    return `${keys.join(".") || "body"}: ${message}`.slice(0, MAX_ISSUE_LENGTH);
  });
  if (issues.length > MAX_ISSUES) lines.push(`and ${issues.length - MAX_ISSUES} more`);
  return lines.join("\n");
}
