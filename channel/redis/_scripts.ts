// A channel is a stream with an entry for each value that is not acknowledged, and a hash with its
// state. All processes read as the consumer "weft" of one group, so a process that dies leaves
// behind only its pending entries. docs/redis.md has the whole layout.
//
// A delivery is named by its entry's id and delivery count. Only its holder lowers that count, as
// it gives the value back, so no two live deliveries have the same name.
//
// Redis cannot find pending entries by their age without reading them all, so a sorted set of
// timers indexes them. It is only an index: each entry is checked when its timer is due, because
// processes of 0.1 deliver and acknowledge without it. Its scores are microseconds:
//
// - above 0, when a value that is in flight was delivered or extended;
// - below 0, when a value that was given back may come again, minus RETURNED;
// - at 0, one member that keeps the key in being, and shows that the index is whole.
import { afterEffect, FORMAT, Script, unknownFormat, writeReceipt } from "../../_redis/script.ts";

/** The most entries that one script indexes or checks, so that none holds Redis up for long. */
const MAX_WORK = 1000;
/** Far longer than a blocking read waits, which is all that the wake-up stream has to outlast. */
const WAKE_LIFE = 60_000;

const CHANNEL = `
local stream, state, timers, wake = KEYS[1], KEYS[2], KEYS[3], KEYS[1] .. ':wake'
local format, closed, resumeAt, indexedUpTo =
  unpack(call('HMGET', state, 'format', 'closed', 'resumeAt', 'indexedUpTo'))
if format and format ~= '${FORMAT}' then ${unknownFormat("state", "format")} end
local RETURNED = 9e15`;

/** Wakes the blocked readers for a change that adds no entry. Its key is used as a receipt's is. */
const WAKE = `
if not redis.pcall('MGET', wake, stream).err then
  redis.pcall('XADD', wake, 'MAXLEN', 1, '*', 'wake', 1)
  redis.pcall('PEXPIRE', wake, ${WAKE_LIFE})
end`;

/** Removes the values whose ids are these arguments. */
const acknowledge = (first: string, last: string) => `
call('ZREM', timers, unpack(ARGV, ${first}, ${last}))
call('XACK', stream, 'weft', unpack(ARGV, ${first}, ${last}))
${afterEffect(`'XDEL', stream, unpack(ARGV, ${first}, ${last})`)}
if closed and call('XLEN', stream) == 0 then${WAKE}
end`;

/** Defines `isHeld(id, attempt)`, which tells whether that delivery is still its holder's. */
const IS_HELD = `
local function isHeld(id, attempt)
  local pending = call('XLEN', stream) > 0 and call('XPENDING', stream, 'weft', id, id, 1)[1]
  return pending and pending[2] == 'weft' and pending[4] == tonumber(attempt)
end`;

/**
 * Takes the upper bound, the lower bound, and for each value its JSON and its trace context or "".
 * Returns how many it pushed and how many more there is room for, or -1 if the channel is closed. A
 * full channel can only shrink until the next push, so it is enough to check the lower bound here,
 * and `ack` need not.
 */
export const PUSH: Script = new Script(
  { action: "push", doubt: "the value may or may not have been pushed", hasReceipt: true },
  `${CHANNEL}
if earlier then return { tonumber(earlier), 1 } end
if closed then return -1 end
local size = call('XLEN', stream)
if resumeAt and size > tonumber(resumeAt) then return { 0, 0 } end
local room = math.max(0, ARGV[1] - size)
local count = math.min(room, (#ARGV - 4) / 2)
if not format then call('HSET', state, 'format', '${FORMAT}') end
if size == 0 and call('EXISTS', stream) == 0 then
  call('XGROUP', 'CREATE', stream, 'weft', '0', 'MKSTREAM')
end
for index = 3, 2 * count + 2, 2 do
  if ARGV[index + 1] == '' then call('XADD', stream, '*', 'value', ARGV[index])
  else call('XADD', stream, '*', 'value', ARGV[index], 'trace', ARGV[index + 1]) end
end
if count > 0 then ${writeReceipt("count")} end
if count == room then ${afterEffect("'HSET', state, 'resumeAt', ARGV[2]")}
elseif resumeAt then ${afterEffect("'HDEL', state, 'resumeAt'")} end
return { count, room - count }`,
);

/** Adds the entries that processes of 0.1 have been delivered to the timers. */
const INDEX = `
-- A script may add to a Redis that is out of memory only after a write that adds nothing.
if #ARGV == 5 then call('ZREM', timers, '') end
if call('ZADD', timers, 'NX', 0, 'index') == 1 then indexedUpTo = false end
local upTo = indexedUpTo or '0-0'
local unindexed = call('XPENDING', stream, 'weft', '(' .. upTo, '+', ${MAX_WORK})
for index, pending in ipairs(unindexed) do
  upTo = pending[1]
  call('ZADD', timers, 'NX', math.max(0, now - pending[3] * 1000 - ${MAX_WORK}) + index, upTo)
end
local isIndexed = #unindexed < ${MAX_WORK}`;

/** Delivers again what a first run of this call took, as far as nobody has taken it since. */
const REPEAT = `
for id, attempt in string.gmatch(earlier or '', '(%S+) (%S+)') do
  local pending = call('XPENDING', stream, 'weft', id, id, 1)[1]
  if pending and pending[2] == 'weft' and pending[4] == tonumber(attempt) and pending[3] < lease then
    claim(id, pending[4])
  end
end`;

/** Delivers the values whose delay is over or whose lease has run out, oldest first. */
const REDELIVER = `
local work = 0
for _, range in ipairs({ { '-inf', now - RETURNED }, { 1, now - lease * 1000 } }) do
  while #deliveries < count and work < ${MAX_WORK} do
    local id = call('ZRANGEBYSCORE', timers, range[1], range[2], 'LIMIT', 0, 1)[1]
    if not id then break end
    work = work + 1
    local pending = call('XPENDING', stream, 'weft', id, id, 1)[1]
    if not pending then call('ZREM', timers, id)
    elseif pending[2] == 'weft' and pending[3] < lease then
      call('ZADD', timers, now - pending[3] * 1000, id)
    else claim(id, pending[4] + 1) end
  end
end`;

/** Says what a blocking read has to wait for, and when the next timer is due. */
const NEXT = `
local due = isIndexed and math.huge or 0
local returned = call('ZRANGEBYSCORE', timers, '-inf', -1, 'WITHSCORES', 'LIMIT', 0, 1)[2]
local leased = call('ZRANGEBYSCORE', timers, 1, '+inf', 'WITHSCORES', 'LIMIT', 0, 1)[2]
if returned then due = math.min(due, returned + RETURNED) end
if leased then due = math.min(due, leased + lease * 1000) end
return { deliveries, lastId(stream, upTo), lastId(wake, '0-0'), math.min(math.ceil((due - now) / 1000), 1e12) }`;

/**
 * Takes a count, the milliseconds that a lease lasts, "block" or "", and ids to acknowledge first.
 * Returns -1 if the channel is closed and every value is acknowledged. Otherwise the first element
 * is a list with `{ id, attempt, value, trace }` for each delivery. For "block", unless the count
 * was reached, the last ids of the stream and of the wake-up stream follow, and the milliseconds to
 * the next timer.
 */
export const POP: Script = new Script(
  {
    action: "pop",
    doubt: "if a value was taken, it is delivered again after redeliverAfter",
    isRepeatable: true,
    hasReceipt: true,
  },
  `${CHANNEL}
local count, lease, blocks = tonumber(ARGV[1]), tonumber(ARGV[2]), ARGV[3] == 'block'
local function lastId(key, after)
  local last = redis.pcall('XREVRANGE', key, '+', '(' .. after, 'COUNT', 1)[1]
  return last and last[1] or after
end
if #ARGV > 5 then${acknowledge("4", "#ARGV - 2")}
end
if call('XLEN', stream) == 0 then
  return closed and -1 or blocks and { {}, '0-0', lastId(wake, '0-0'), 1e12 } or { {} }
end${INDEX}
local deliveries, taken, scores = {}, {}, {}
local function deliver(entry, attempt)
  local n, fields = #deliveries + 1, entry[2]
  deliveries[n] = { entry[1], attempt, fields[2] or '', fields[3] == 'trace' and fields[4] or '' }
  taken[n] = entry[1] .. ' ' .. attempt
  -- The scores differ, so that values which are due together keep their order.
  return now + n
end
local function claim(id, attempt)
  local entry = call('XCLAIM', stream, 'weft', 'weft', 0, id, 'RETRYCOUNT', attempt)[1]
  if entry and entry[2] then return call('ZADD', timers, deliver(entry, attempt), id) end
  -- Someone has removed the entry by hand.
  call('XACK', stream, 'weft', id)
  call('ZREM', timers, id)
end${REPEAT}${REDELIVER}
local read = #deliveries < count and
  call('XREADGROUP', 'GROUP', 'weft', 'weft', 'COUNT', count - #deliveries, 'STREAMS', stream, '>')
for index, entry in ipairs(read and read[1][2] or {}) do
  scores[2 * index - 1], scores[2 * index] = deliver(entry, '1'), entry[1]
  if isIndexed then upTo = entry[1] end
end
if #deliveries > 0 then ${writeReceipt("table.concat(taken, ' ')")} end
if #scores > 0 then call('ZADD', timers, unpack(scores)) end
if upTo ~= indexedUpTo then ${afterEffect("'HSET', state, 'indexedUpTo', upTo")} end
if not blocks or #deliveries == count then return { deliveries } end${NEXT}`,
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
