// A channel's scripts, apart from the pop. `_lua.ts` explains what they store.
import { afterEffect, FORMAT, Script, writeReceipt } from "../../_redis/script.ts";
import { acknowledge, CHANNEL, MAX_WORK, WAKE } from "./_lua.ts";

/** Defines `isHeld(id, attempt)`, which tells whether that delivery is still its holder's. */
const IS_HELD = `
local function isHeld(id, attempt)
  local pending = call('XLEN', stream) > 0 and call('XPENDING', stream, 'weft', id, id, 1)[1]
  return pending and pending[2] == 'weft' and pending[4] == tonumber(attempt)
end`;

/**
 * Takes the upper bound, the lower bound, the number of values, and their JSON. If any has a trace
 * context, each one's follows, or "". Returns how many it pushed and how many more there is room
 * for, or -1 if the channel is closed. A full channel can only shrink until the next push, so it is
 * enough to check the lower bound here, and `ack` need not.
 */
export const PUSH: Script = new Script(
  { action: "push", doubt: "the value may or may not have been pushed", hasReceipt: true },
  `${CHANNEL}
if earlier then return { tonumber(earlier), 1 } end
if closed then return -1 end
local size = call('XLEN', stream)
if resumeAt and size > tonumber(resumeAt) then return { 0, 0 } end
local room = math.max(0, ARGV[1] - size)
local count = math.min(room, ARGV[3])
if not format then call('HSET', state, 'format', '${FORMAT}') end
if size == 0 and call('EXISTS', stream) == 0 then
  call('XGROUP', 'CREATE', stream, 'weft', '0', 'MKSTREAM')
end
local toTrace = #ARGV > ARGV[3] + 5 and tonumber(ARGV[3])
for index = 4, count + 3 do
  local trace = toTrace and ARGV[index + toTrace] or ''
  if trace == '' then call('XADD', stream, '*', 'value', ARGV[index])
  else call('XADD', stream, '*', 'value', ARGV[index], 'trace', trace) end
end
if count > 0 then ${writeReceipt("count")} end
if count == room then ${afterEffect("'HSET', state, 'resumeAt', ARGV[2]")}
elseif resumeAt then ${afterEffect("'HDEL', state, 'resumeAt'")} end
return { count, room - count }`,
);

/** Takes an id and an attempt for each delivery. Returns 1 for each that is still held, else 0. */
export const EXTEND: Script = new Script(
  { action: "extend a lease", doubt: "it may have been extended", isRepeatable: true },
  `${CHANNEL}${IS_HELD}
local results = {}
for index = 1, #ARGV - 1, 2 do
  local id = ARGV[index]
  local isExtended = isHeld(id, ARGV[index + 1]) and
    call('XCLAIM', stream, 'weft', 'weft', 0, id, 'JUSTID')[1]
  if isExtended then call('ZADD', timers, 'XX', now, id) end
  results[#results + 1] = isExtended and 1 or 0
end
return results`,
);

/**
 * Takes a delay, the milliseconds that a lease lasts, and an id and an attempt for each delivery.
 * Those that are still held go to the consumer "returned" until the delay is over. Their delivery
 * time is set too, which is all that a process of 0.1 looks at.
 */
const giveBack = (attempt: string) =>
  `${CHANNEL}${IS_HELD}
if earlier then return 0 end
local delay, lease, count = tonumber(ARGV[1]), tonumber(ARGV[2]), 0
local time = string.format('%d', delay == 0 and 1 or math.max(1, now / 1000 + delay - lease))
for index = 3, #ARGV - 2, 2 do
  local id, attempt = ARGV[index], ARGV[index + 1]
  if isHeld(id, attempt) then
    count = count + 1
    call('XCLAIM', stream, 'weft', 'returned', 0, id, 'TIME', time, 'RETRYCOUNT', ${attempt}, 'JUSTID')
    call('ZADD', timers, now + delay * 1000 - ${MAX_WORK} + count - RETURNED, id)
  end
end
if count > 0 then ${writeReceipt("count")}${WAKE}
end
return count`;

const GIVE_BACK_TRAITS = {
  action: "give back a value",
  doubt: "it is delivered again, after redeliverAfter at the latest",
  isRepeatable: true,
  hasReceipt: true,
};

/** Gives values back after an attempt that failed. */
export const NACK: Script = new Script(GIVE_BACK_TRAITS, giveBack("attempt"));

/** Gives values back as if they had never been delivered. */
export const GIVE_BACK: Script = new Script(GIVE_BACK_TRAITS, giveBack("attempt - 1"));

/** Takes ids, and removes those values from the stream. */
export const ACK: Script = new Script(
  { action: "acknowledge", doubt: "the value may be delivered again", isRepeatable: true },
  `${CHANNEL}${acknowledge("1", "#ARGV - 1")}
return 0`,
);

export const CLOSE: Script = new Script(
  { action: "close the channel", doubt: "it may still be open", isRepeatable: true },
  `${CHANNEL}
call('HSET', state, 'format', '${FORMAT}', 'closed', 1)
if call('XLEN', stream) == 0 then${WAKE}
end
return 0`,
);

/** Has the blocked readers of every process ask again, and so frees their connections. */
export const WAKE_READERS: Script = new Script(
  { action: "end a blocking read", doubt: "it ends by itself" },
  `${CHANNEL}${WAKE}
return 0`,
);

/** Returns the numbers of all values and of those in flight, the oldest's age, and 1 if closed. */
export const STATS: Script = new Script(
  { action: "get the channel's stats", doubt: "nothing was changed", isRepeatable: true },
  `${CHANNEL}
local size, inFlight, age = call('XLEN', stream), 0, 0
if size > 0 then
  for _, consumer in ipairs(call('XPENDING', stream, 'weft')[4] or {}) do
    if consumer[1] == 'weft' then inFlight = math.min(size, consumer[2]) end
  end
  local oldest = call('XRANGE', stream, '-', '+', 'COUNT', 1)[1][1]
  age = math.max(0, now / 1000 - string.match(oldest, '%d+'))
end
return { size, inFlight, age, closed and 1 or 0 }`,
);
