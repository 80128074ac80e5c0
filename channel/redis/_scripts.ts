// A channel has two keys, which every script takes: a stream whose entries have the one field
// "value", and a hash with the fields "format", "closed" and "resumeAt". All processes read as the
// same consumer of one group, so a process that dies leaves behind only its unacknowledged values.
import { FORMAT, Script, unknownFormat } from "../../_redis/script.ts";

const CHANNEL = `
local stream, state = KEYS[1], KEYS[2]
local format, closed, resumeAt = unpack(call('HMGET', state, 'format', 'closed', 'resumeAt'))
if format and format ~= '${FORMAT}' then ${unknownFormat("state", "format")} end`;

/**
 * Takes the upper bound, the lower bound and the values. Returns how many it pushed, or -1 if the
 * channel is closed. A full channel can only shrink until the next push, so it is enough to check
 * the lower bound here, and `ack` need not.
 */
export const PUSH: Script = new Script(
  { action: "push", doubt: "the value may or may not have been pushed" },
  `${CHANNEL}
if closed then return -1 end
local size = call('XLEN', stream)
if resumeAt and size > tonumber(resumeAt) then return 0 end
if not format then call('HSET', state, 'format', '${FORMAT}') end
if size == 0 and call('EXISTS', stream) == 0 then
  call('XGROUP', 'CREATE', stream, 'weft', '0', 'MKSTREAM')
end
local room = math.max(0, ARGV[1] - size)
local count = math.min(room, #ARGV - 3)
for index = 3, count + 2 do call('XADD', stream, '*', 'value', ARGV[index]) end
if count == room then call('HSET', state, 'resumeAt', ARGV[2])
elseif resumeAt then call('HDEL', state, 'resumeAt') end
return count`,
);

/**
 * Takes a count, and the age in milliseconds at which an unacknowledged value is delivered again
 * ("" skips the search for those). Returns the number of redeliveries and `{ id, attempt, value }`
 * for each delivery, or -1 if the channel is closed and every value is acknowledged.
 */
export const POP: Script = new Script(
  {
    action: "pop",
    doubt: "if a value was taken, it is delivered again after redeliverAfter",
    isRepeatable: true,
  },
  `${CHANNEL}
if call('XLEN', stream) == 0 then return closed and -1 or { 0, {} } end
local count, deliveries = tonumber(ARGV[1]), {}
if ARGV[2] ~= '' then
  local stale = call('XPENDING', stream, 'weft', 'IDLE', ARGV[2], '-', '+', count)
  for _, pending in ipairs(stale) do
    local entry = call('XCLAIM', stream, 'weft', 'weft', 0, pending[1])[1]
    if entry then deliveries[#deliveries + 1] = { entry[1], pending[4] + 1, entry[2][2] } end
  end
end
local staleCount = #deliveries
local read = staleCount < count and
  call('XREADGROUP', 'GROUP', 'weft', 'weft', 'COUNT', count - staleCount, 'STREAMS', stream, '>')
for _, entry in ipairs(read and read[1][2] or {}) do
  deliveries[#deliveries + 1] = { entry[1], 1, entry[2][2] }
end
return { staleCount, deliveries }`,
);

/**
 * Takes an id and an attempt. Unless the value has been delivered again since, it lowers the
 * delivery count by one and makes the value due for redelivery at once.
 */
export const GIVE_BACK: Script = new Script(
  { action: "give back a value", doubt: "it is delivered again", isRepeatable: true },
  `${CHANNEL}
local pending = call('XPENDING', stream, 'weft', ARGV[1], ARGV[1], 1)[1]
if pending and pending[4] == tonumber(ARGV[2]) then
  call('XCLAIM', stream, 'weft', 'weft', 0, ARGV[1], 'TIME', 1, 'RETRYCOUNT', ARGV[2] - 1, 'JUSTID')
end
return 0`,
);

/** Takes an id, and removes that value from the stream. */
export const ACK: Script = new Script(
  { action: "acknowledge", doubt: "the value may be delivered again", isRepeatable: true },
  `${CHANNEL}
call('XACK', stream, 'weft', ARGV[1])
return call('XDEL', stream, ARGV[1])`,
);

export const CLOSE: Script = new Script(
  { action: "close the channel", doubt: "it may still be open", isRepeatable: true },
  `${CHANNEL}
return call('HSET', state, 'format', '${FORMAT}', 'closed', 1)`,
);
