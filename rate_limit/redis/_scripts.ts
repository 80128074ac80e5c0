// A bucket is one string: the format and a space, then `used` and `at` (microseconds of Redis's
// clock) as little-endian doubles, since numbers in text would take a third of the script's time.
// It expires when it has refilled. Each script takes the bucket as its key, and the rate first.
import { FORMAT, Script, unknownFormat } from "../../service/redis/_script.ts";
import { SLACK } from "../_bucket_rule.ts";

/** `BucketRule.usedAt`. */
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

/** Two milliseconds more cover what is cut off here and in Redis's own time. */
const WRITE = `
  local life = used * 1000 / rate + 2
  call('SETRANGE', key, '0', struct.pack('<c2dd', '${FORMAT} ', used, now))
  call('PEXPIRE', key, string.format('%d', life < 1e15 and life or 1e15))`;

/**
 * Also takes the room of an empty bucket, `least` and `most`, and takes `shareOf(room, least,
 * most)`. Gives the room: its whole part if that was enough, else as text, which keeps the fraction.
 */
export const TAKE: Script = new Script(
  { action: "check the rate limit", doubt: "the tokens may have been taken, once" },
  `${READ}
local room, most = ARGV[2] - used, ARGV[4] + 0
local whole = room + ${SLACK}
whole = whole - whole % 1
local isEnough = whole >= ARGV[3] + 0
local taken = isEnough and (whole < most and whole or most) or 0
-- A clock that was set back must not hold up the refill.
if taken > 0 or at > now then
  used = used + taken${WRITE}
end
return isEnough and whole or string.format('%.17g', room)`,
);

/** Also takes a number of tokens that were taken for nobody, and gives them back. */
export const REFUND: Script = new Script(
  { action: "give back tokens", doubt: "they may still count as taken" },
  `${READ}
if stored then
  used = math.max(0, used - ARGV[2])${WRITE}
end
return 0`,
);

/** It does not read the bucket, so it also removes one of an unknown format. */
export const RESET: Script = new Script(
  { action: "reset the rate limit", doubt: "the bucket may have been refilled" },
  `
return call('DEL', KEYS[1])`,
);
