import { createHash } from "node:crypto";
import { StoreError } from "./redis_client.ts";

/** The version of the stored layout. What version 1 wrote must open in every later release. */
export const FORMAT = "1";

/** Lua that returns the error for a `key` whose `format` is not `FORMAT`. */
export const unknownFormat = (key: string, format: string): string =>
  `return { err = 'WEFT ' .. ${key} .. ' has format version ' .. string.sub(${format}, 1, 20) ..
    ', and this release reads version ${FORMAT}: upgrade Weft, or use another name or prefix' }`;

/** The deadline of a command that is sent before Redis's clock is known. */
export const NO_DEADLINE = Number.MAX_SAFE_INTEGER;

/**
 * Wraps a script's body in a check of its deadline. The last argument of every script is the
 * caller's deadline, in milliseconds on Redis's clock. A script that arrives later, as from a
 * client's offline queue, does nothing. A negative deadline also asks for Redis's time: the reply
 * is then `{ now, result }`, which is too costly to send on every call. `now` is in microseconds.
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

/**
 * Lua for a command that follows a script's effect. Redis rolls nothing back, so if this one fails,
 * as for want of a permission, the error has to say that the effect stands.
 */
export const afterEffect = (args: string): string =>
  `do
  local reply = redis.pcall(${args})
  if type(reply) == 'table' and reply.err then return { err = 'PARTIAL ' .. reply.err } end
end`;

// A client may send a command again when its reply was lost. A script that must not have its effect
// twice therefore leaves a receipt: a key that holds the call's serial number and its result, until
// the deadline. The argument before the deadline has the end of that key and the number, or is
// empty for a call that cannot be sent twice.
//
// The key is not declared. If it were, a cluster would refuse the script for as long as the slot
// migrates and the key is missing. An undeclared key has the opposite danger: made on the new node
// while the old one still has it, it would fail the migration. So it is first read together with a
// declared key, which a cluster refuses in just that state, and the script then does without it.

/**
 * Lua that sets `earlier` to the result of this call's first run, if there was one. A key goes to a
 * later call only when this one has been answered, so nobody reads the reply in that case.
 */
const READ_RECEIPT = `
local receipt, serial, earlier
if ARGV[#ARGV - 1] ~= '' then
  receipt, serial = string.match(ARGV[#ARGV - 1], '(.+) (.+)')
  receipt = KEYS[1] .. receipt
  local found = redis.pcall('MGET', receipt, KEYS[1])
  if found.err then receipt = nil
  elseif found[1] then
    local itsSerial, result = string.match(found[1], '^(%d+) (.*)')
    if itsSerial - serial > 0 then return 0 end
    earlier = itsSerial == serial and result
  end
end`;

/** How long the receipt of a call with `NO_DEADLINE` is kept, in milliseconds. */
const RECEIPT_WITHOUT_DEADLINE = 60_000;

/** Lua that writes the receipt. `atMost` is a time in milliseconds after which it is of no use. */
export const writeReceipt = (result: string, atMost = "1e15"): string =>
  `if receipt then
  local expiry = math.abs(ARGV[#ARGV])
  if expiry == ${NO_DEADLINE} then expiry = now / 1000 + ${RECEIPT_WITHOUT_DEADLINE} end
  expiry = string.format('%d', math.min(expiry + 1, ${atMost}))
  redis.pcall('SET', receipt, serial .. ' ' .. ${result}, 'PXAT', expiry)
end`;

/** What the runner has to know of a script. */
export interface ScriptTraits {
  /** Completes "Cannot …" in an error. */
  readonly action: string;
  /** Tells the user what may have happened when a reply is lost. */
  readonly doubt: string;
  /** Whether the runner itself sends it again after a lost connection. */
  readonly isRepeatable?: boolean;
  /** Whether its body reads `earlier` and calls `writeReceipt`. */
  readonly hasReceipt?: boolean;
}

/** A Lua script, which Redis runs as one atomic step. */
export class Script {
  readonly traits: ScriptTraits;
  readonly source: string;
  readonly sha: string;

  /** `body` is Lua, and must return a value. */
  constructor(traits: ScriptTraits, body: string) {
    this.traits = traits;
    this.source = withDeadline(traits.hasReceipt ? READ_RECEIPT + body : body);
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
