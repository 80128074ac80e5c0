// The one form in which values cross threads: for tasks, callbacks and ThreadChannel alike.
//
// It gives what a structured clone gives, and also keeps errors, Node's Buffers and shared objects.
// The runtime's own clone cannot be extended, so using it would mean a second walk over each value,
// and it costs tens of microseconds even for a small one. Here a value is walked once, into bytes
// that fit in shared memory. What cannot become bytes, or is too large to copy twice, travels
// beside them as an attachment.
//
// The walk is breadth first, so no depth overflows the stack. A container is written as a tag, and
// its contents follow when its turn in the queue comes. An object that occurs again is written as
// its number. The fields of errors come last, each with all that it leads to, so that a field which
// cannot be sent can be taken back and described instead.
//
// The bytes never leave the process, so the format can change freely.

/** A value on its way to another thread. Later changes to the value do not reach it. */
export interface Serialized {
  readonly bytes: Uint8Array;
  /** Large strings and buffers, shared memory, and objects of the runtime such as Blobs. */
  readonly attachments: readonly unknown[];
  /** The attachments that nothing else refers to, so that a message can move them. */
  readonly owned: readonly ArrayBuffer[];
  /** The classes of its shared objects. The receiver imports them first. */
  readonly classes: readonly string[];
}

/**
 * A value up to this size is all bytes if it can be, since copying it is quicker than a message.
 */
export const MAX_INLINE = 80 * 1024;

export const NONE: readonly never[] = Object.freeze([]);

/** The serialized value that these bytes are all of. */
export function fromBytes(bytes: Uint8Array): Serialized {
  return { bytes, attachments: NONE, owned: NONE, classes: NONE };
}

/** Stands for a function that stays on its thread: the argument at `index` of a call there. */
export class CallbackRef {
  constructor(readonly caller: number, readonly index: number) {}
}

// Each value starts with one of these tags.
export const UNDEFINED = 0;
export const NULL = 1;
export const FALSE = 2;
export const TRUE = 3;
export const INTEGER = 4;
/** A number with at most four decimal places, as a multiple of 1 / DECIMAL_SCALE. */
export const DECIMAL = 5;
export const FLOAT = 6;
export const BIGINT = 7;
export const NEGATIVE_BIGINT = 8;
export const LATIN1 = 9;
export const UTF8 = 10;
export const UTF16 = 11;
export const ATTACHED_STRING = 12;
/** An object that occurred before. */
export const REFERENCE = 13;
export const RECORD = 14;
export const ARRAY = 15;
/** An array with holes or named properties. Its contents are those of a record. */
export const SPARSE_ARRAY = 16;
export const MAP = 17;
export const SET = 18;
export const DATE = 19;
export const REGEXP = 20;
export const BOXED = 21;
export const BUFFER = 22;
export const VIEW = 23;
export const ERROR = 24;
export const ATTACHED = 25;
export const SHARED = 26;
export const CALLBACK = 27;
/** A long array of nothing but numbers, attached as the buffer of a Float64Array. */
export const NUMBERS = 28;
/** A Node Buffer that is only part of its memory, as just its own bytes. */
export const BUFFER_PART = 29;
/** The tags from here up are the integers from 0 up. */
export const ZERO = 32;

export const DECIMAL_SCALE = 10_000;

/** The first keys of a value are numbered, so that many records of one shape repeat no text. */
export const MAX_NUMBERED_KEYS = 4096;

// Each key starts with one of these.
export const NEW_KEY = 0;
export const INDEX_KEY = 1;
/** The marks from here up are the numbered keys. */
export const FIRST_KEY = 2;
