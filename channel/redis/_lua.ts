// The Lua that a channel's scripts share.
//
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
import { afterEffect, FORMAT, unknownFormat } from "../../_redis/script.ts";

/** The most entries that one script indexes or checks, so that none holds Redis up for long. */
export const MAX_WORK = 1000;
/** Far longer than a blocking read waits, which is all that the wake-up stream has to outlast. */
const WAKE_LIFE = 60_000;

export const CHANNEL = `
local stream, state, timers, wake = KEYS[1], KEYS[2], KEYS[3], KEYS[1] .. ':wake'
local format, closed, resumeAt, indexedUpTo =
  unpack(call('HMGET', state, 'format', 'closed', 'resumeAt', 'indexedUpTo'))
if format and format ~= '${FORMAT}' then ${unknownFormat("state", "format")} end
local RETURNED = 9e15`;

/** Wakes the blocked readers for a change that adds no entry. Its key is used as a receipt's is. */
export const WAKE = `
if not redis.pcall('MGET', wake, stream).err then
  redis.pcall('XADD', wake, 'MAXLEN', 1, '*', 'wake', 1)
  redis.pcall('PEXPIRE', wake, ${WAKE_LIFE})
end`;

/** Removes the values whose ids are these arguments. */
export const acknowledge = (first: string, last: string) => `
call('ZREM', timers, unpack(ARGV, ${first}, ${last}))
call('XACK', stream, 'weft', unpack(ARGV, ${first}, ${last}))
${afterEffect(`'XDEL', stream, unpack(ARGV, ${first}, ${last})`)}
if closed and call('XLEN', stream) == 0 then${WAKE}
end`;
