// The script that delivers values, in its steps. `_lua.ts` explains what it stores.
import { afterEffect, Script, writeReceipt } from "../../_redis/script.ts";
import { acknowledge, CHANNEL, MAX_WORK } from "./_lua.ts";

/** A reply ends with the value that brings it to this size, so that it can arrive in time. */
const MAX_REPLY_SIZE = 2 ** 20;

/** Adds the entries that processes of 0.1 have been delivered to the timers. */
const INDEX = `
-- A script may add to a Redis that is out of memory only after a write that adds nothing.
if #ARGV == 6 then call('ZREM', timers, '') end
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

/** Defines `takeDue()`, for the values whose delay is over or whose lease has run out. */
const TAKE_DUE = `
local function takeDue()
  local work = 0
  for _, range in ipairs({ { '-inf', now - RETURNED }, { 1, now - lease * 1000 } }) do
    while hasRoom() and work < ${MAX_WORK} do
      local id = call('ZRANGEBYSCORE', timers, range[1], range[2], 'LIMIT', 0, 1)[1]
      if not id then break end
      work = work + 1
      local pending = call('XPENDING', stream, 'weft', id, id, 1)[1]
      if not pending then call('ZREM', timers, id)
      elseif pending[2] == 'weft' and pending[3] < lease then
        call('ZADD', timers, now - pending[3] * 1000, id)
      else claim(id, pending[4] + 1) end
    end
  end
end`;

/**
 * Defines `takeNew()`, for the values that nobody has read. Their sizes show only once they are
 * read, so those that do not fit in the reply are given back.
 */
const TAKE_NEW = `
local function takeNew()
  local read = hasRoom() and
    call('XREADGROUP', 'GROUP', 'weft', 'weft', 'COUNT', count - #deliveries, 'STREAMS', stream, '>')
  if not read then return end
  local scores = {}
  for index, entry in ipairs(read[1][2]) do
    local id, score = entry[1], now - ${MAX_WORK} + index - RETURNED
    if hasRoom() then score = deliver(entry, '1')
    else call('XCLAIM', stream, 'weft', 'returned', 0, id, 'TIME', 1, 'RETRYCOUNT', 0, 'JUSTID') end
    scores[2 * index - 1], scores[2 * index] = score, id
    if isIndexed then upTo = id end
  end
  call('ZADD', timers, unpack(scores))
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
 * Takes a count, the milliseconds that a lease lasts, a text of flags, a time, and ids to
 * acknowledge first. Unless that time is empty, only a lease that had run out by then is taken
 * over. With the flag "n", new values go before those that come again. Returns -1 if the channel is
 * closed and every value is acknowledged. Otherwise the first element is a list with `{ id, value,
 * attempt, trace }` for each delivery, which ends early on a first attempt or with no trace. "more"
 * follows if the size of the reply kept the count from being reached. If there was just no more,
 * and with the flag "b", the last ids of the stream and of the wake-up stream follow, and the
 * milliseconds to the next timer.
 */
export const POP: Script = new Script(
  {
    action: "pop",
    doubt: "if a value was taken, it is delivered again after redeliverAfter",
    isRepeatable: true,
    hasReceipt: true,
  },
  `${CHANNEL}
local count, lease, blocks = tonumber(ARGV[1]), tonumber(ARGV[2]), string.find(ARGV[3], 'b')
if ARGV[4] ~= '' then lease = lease + math.max(0, now / 1000 - ARGV[4]) end
local function lastId(key, after)
  local last = redis.pcall('XREVRANGE', key, '+', '(' .. after, 'COUNT', 1)[1]
  return last and last[1] or after
end
if #ARGV > 6 then${acknowledge("5", "#ARGV - 2")}
end
if call('XLEN', stream) == 0 then
  return closed and -1 or blocks and { {}, '0-0', lastId(wake, '0-0'), 1e12 } or { {} }
end${INDEX}
local deliveries, taken, size = {}, {}, 0
local function hasRoom() return #deliveries < count and size < ${MAX_REPLY_SIZE} end
local function deliver(entry, attempt)
  local n, fields = #deliveries + 1, entry[2]
  local json, trace = fields[2] or '', fields[3] == 'trace' and fields[4] or nil
  deliveries[n] = attempt == '1' and not trace and { entry[1], json } or
    { entry[1], json, attempt, trace }
  taken[n] = entry[1] .. ' ' .. attempt
  size = size + #json
  -- The scores differ, so that values which are due together keep their order.
  return now + n
end
local function claim(id, attempt)
  local entry = call('XCLAIM', stream, 'weft', 'weft', 0, id, 'RETRYCOUNT', attempt)[1]
  if entry and entry[2] then return call('ZADD', timers, deliver(entry, attempt), id) end
  -- Someone has removed the entry by hand.
  call('XACK', stream, 'weft', id)
  call('ZREM', timers, id)
end${TAKE_DUE}${TAKE_NEW}${REPEAT}
if string.find(ARGV[3], 'n') then takeNew() takeDue() else takeDue() takeNew() end
if #deliveries > 0 then ${writeReceipt("table.concat(taken, ' ')")} end
if upTo ~= indexedUpTo then ${afterEffect("'HSET', state, 'indexedUpTo', upTo")} end
if #deliveries < count and not hasRoom() then return { deliveries, 'more' } end
if not blocks or #deliveries == count then return { deliveries } end${NEXT}`,
);
