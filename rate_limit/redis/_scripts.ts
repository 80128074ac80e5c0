// A bucket is one string: the format and a space, then `used` and `at` (microseconds on Redis's
// clock) as little-endian doubles. They are binary because converting numbers to and from text
// would take a third of the script's time. The key expires when the bucket has refilled. Each
// script takes the bucket as its key, and the rate as its first argument.
import { afterEffect, FORMAT, Script, unknownFormat, writeReceipt } from "../../_redis/script.ts";
import { SLACK } from "../_bucket_rule.ts";

/** Reads the bucket, and subtracts what has leaked since, as `BucketRule.usedAt` does. */
const READ = `
local key, rate, used, at = KEYS[1], ARGV[1] + 0, 0, now
local stored = call('GET', key)
if stored then
  local format
  if #stored == 18 then format, used, at = struct.unpack('<c2dd', stored) end
  if format ~= '${FORMAT} ' then ${unknownFormat("key", "string.match(stored, '^%w*')")} end
  if now > at then used = used - (now - at) * rate / 1000000 end
  if used < 0 then used = 0 end
end`;

/**
 * Writes the bucket. Its expiry is rounded up, and kept within the range that Redis accepts. The
 * receipt lasts no longer: once the bucket has refilled, the first run has left no trace to add to.
 */
const write = (result: string) => `
  local refilled = math.min(now / 1000 + used * 1000 / rate + 1, 1e15)
  call('SETRANGE', key, '0', struct.pack('<c2dd', '${FORMAT} ', used, now))
  ${afterEffect("'PEXPIREAT', key, string.format('%d', refilled)")}
  ${writeReceipt(result, "refilled")}`;

/**
 * Takes tokens, by the rule of `shareOf(room, least, most)`. After the rate, its arguments are the
 * bucket's capacity and, unless both are 1, `least` and `most`. It returns the room that it found:
 * as an integer if that was enough, and otherwise as text, because Redis would drop the fraction
 * that `retryAfter` needs.
 */
export const TAKE: Script = new Script(
  {
    action: "check the rate limit",
    doubt: "the tokens may have been taken, once",
    hasReceipt: true,
  },
  `
if earlier then return earlier end${READ}
local room, least, most = ARGV[2] - used, 1, 1
if #ARGV > 4 then least, most = ARGV[3] + 0, ARGV[4] + 0 end
local whole = room + ${SLACK}
whole = whole - whole % 1
local isEnough = whole >= least
local taken = isEnough and (whole < most and whole or most) or 0
local result = isEnough and whole or string.format('%.17g', room)
-- A clock that was set back must not hold up the refill.
if taken > 0 or at > now then
  used = used + taken${write("string.format('%.17g', result)")}
end
return result`,
);

/** Gives back tokens that were taken for a call that had left. Its second argument is how many. */
export const REFUND: Script = new Script(
  { action: "give back tokens", doubt: "they may still count as taken", hasReceipt: true },
  `
if earlier then return 0 end${READ}
if stored then
  used = math.max(0, used - ARGV[2])${write("0")}
end
return 0`,
);

/** Deletes the bucket without reading it, so it also works on one of an unknown format. */
export const RESET: Script = new Script(
  { action: "reset the rate limit", doubt: "the bucket may have been refilled", hasReceipt: true },
  `
if not earlier and call('DEL', KEYS[1]) == 1 then ${writeReceipt("0")} end
return 0`,
);
