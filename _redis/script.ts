import { createHash } from "node:crypto";
import { StoreError } from "./redis_client.ts";

/** The version of the stored layout. What version 1 wrote must open in every later release. */
export const FORMAT = "1";

/** Lua that returns the error for a `key` whose `format` is not `FORMAT`. */
export const unknownFormat = (key: string, format: string): string =>
  `return { err = 'WEFT ' .. ${key} .. ' has format version ' .. string.sub(${format}, 1, 20) ..
    ', and this release reads version ${FORMAT}: upgrade Weft, or use another name or prefix' }`;

/**
 * Wraps a script's body in a check of its deadline. The last argument of every script is the
 * caller's deadline, in milliseconds on Redis's clock. A script that arrives later, as from a
 * client's offline queue, does nothing. A negative deadline also asks for Redis's time: the reply
 * is then `{ now, result }`, which is too costly to send on every call.
 */
const withDeadline = (body: string) =>
  `local call = redis.call
local time = call('TIME')
local now, deadline = time[1] * 1000000 + time[2], ARGV[#ARGV] * 1000
if now > deadline and now > -deadline then return { err = 'LATE for its deadline' } end
local function run()${body}
end
if deadline > 0 then return run() end
local result = run()
if type(result) == 'table' and result.err then return result end
return { now, result }`;

/** A Lua script, which Redis runs as one atomic step. */
export class Script {
  readonly source: string;
  readonly sha: string;

  /**
   * `action` completes "Cannot …" in an error, and `doubt` tells the user what may have happened
   * when a reply is lost. A script that `isRepeatable` is safe to run twice, so it is sent again
   * after a lost connection. `body` is Lua, and must return a value.
   */
  constructor(
    readonly traits: { action: string; doubt: string; isRepeatable?: boolean },
    body: string,
  ) {
    this.source = withDeadline(body);
    this.sha = createHash("sha1").update(this.source).digest("hex");
  }

  error(why: string, isOutcomeUnknown: boolean, cause?: unknown): StoreError {
    const { action, doubt } = this.traits;
    const message = `Cannot ${action}: ${why}`;
    return new StoreError(
      isOutcomeUnknown ? `${message}. The outcome is unknown: ${doubt}` : message,
      cause === undefined ? { isOutcomeUnknown } : { isOutcomeUnknown, cause },
    );
  }
}

/** These are escaped: a brace would end the tag, and UTF-8 makes all lone surrogates the same. */
const UNSAFE = /[%{}\p{Surrogate}]/gu;
const MAY_BE_UNSAFE = /[%{}\ud800-\udfff]/;

/** Makes a hash tag of a user's text. Redis Cluster keeps all keys with one tag in one slot. */
export function hashTag(text: string): string {
  if (!MAY_BE_UNSAFE.test(text)) return `{${text}}`;
  return `{${text.replace(UNSAFE, (char) => `%${char.charCodeAt(0).toString(16)}`)}}`;
}
