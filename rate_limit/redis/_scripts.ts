// A bucket is one string, "<format> <used> <at>", with `at` in microseconds of Redis's clock. It
// expires when it has refilled. Each script takes the bucket as its key, and burst and rate first.
import { Script } from "../../service/redis/_script.ts";
import { SLACK } from "../_bucket_rule.ts";

/** `BucketRule.usedAt`, and the way back into Redis. */
const BUCKET = `
local burst, rate, used, at = tonumber(ARGV[1]), tonumber(ARGV[2]), 0, now
local stored = redis.call('GET', KEYS[1])
if stored then
  local format, held, since = string.match(stored, '^(%S+) (%S+) (%S+)$')
  if format ~= FORMAT then return unknownFormat(KEYS[1], string.match(stored, '^%S*')) end
  at = tonumber(since)
  used = math.max(0, held - math.max(0, now - at) * rate / 1000000)
end
local function store(used)
  local life = math.min(math.ceil(used * 1000 / rate) + 1, 1e15)
  local bucket = string.format('%s %.17g %d', FORMAT, used, now)
  redis.call('SET', KEYS[1], bucket, 'PX', string.format('%d', life))
end`;

/** Takes `shareOf(room - owed, least, most)`. Gives `used` as text, for Redis cuts off fractions. */
export const TAKE: Script = new Script(
  { action: "check the rate limit", doubt: "the tokens may have been taken, once" },
  `${BUCKET}
local least, most, owed = tonumber(ARGV[3]), tonumber(ARGV[4]), tonumber(ARGV[5])
local whole = math.floor(math.max(0, burst - used - owed) + ${SLACK})
if most > 0 and whole >= least then store(used + math.min(whole, most))
-- A clock that was set back must not hold up the refill.
elseif at > now then store(used) end
return string.format('%.17g', used)`,
);

/** Gives back tokens that were taken for nobody. */
export const REFUND: Script = new Script(
  { action: "give back tokens", doubt: "they may still count as taken" },
  `${BUCKET}
if stored then store(math.max(0, used - ARGV[3])) end
return 0`,
);

/** It does not read the bucket, so it also removes one of an unknown format. */
export const RESET: Script = new Script(
  { action: "reset the rate limit", doubt: "the bucket may have been refilled" },
  `
return redis.call('DEL', KEYS[1])`,
);
