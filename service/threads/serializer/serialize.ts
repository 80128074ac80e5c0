import { types } from "node:util";
import { show } from "../../../_internal/check.ts";
import { sharedDescriptorOf } from "../shared/registry.ts";
import { Attachments } from "./attachments.ts";
import { ByteWriter } from "./bytes.ts";
import { classify, uncloneable } from "./classify.ts";
import { fieldsOf, headerOf } from "./errors.ts";
import * as Tag from "./format.ts";
import { Numbering } from "./numbering.ts";
import { isMarkedToMove, takeMark, transfer } from "./transfer.ts";
import { kindOfView, lengthOfView, NODE_BUFFER } from "./views.ts";

const DIGIT_NINE = "9".charCodeAt(0);

/** Undefined while it is in use, because a getter of the value may serialize another. */
let spareWriter: ByteWriter | undefined;

/** Takes a value as it is now. If it throws, no buffer has moved. */
export function serialize(value: unknown): Tag.Serialized {
  return serializeWith(value, false);
}

/**
 * As `serialize`, for shared memory. It moves nothing, and refuses what needs an attachment. Copy
 * the bytes before anything else is serialized: their memory is used again, because fresh pages
 * cost several times as much as filling them.
 */
export function serializeToBytes(value: unknown): Uint8Array {
  return serializeWith(value, true).bytes;
}

function serializeWith(value: unknown, isBytesOnly: boolean): Tag.Serialized {
  const attachments = new Attachments(isBytesOnly);
  const writer = spareWriter ?? new ByteWriter();
  spareWriter = undefined;
  new Serializer(writer, attachments).write(value);
  spareWriter = writer;
  return attachments.finish(writer.finish(isBytesOnly));
}

/** Undefined unless all the items are numbers. */
function asFloats(items: unknown[]): Float64Array<ArrayBuffer> | undefined {
  if (typeof items[0] !== "number") return undefined;
  const floats = new Float64Array(items.length);
  for (let i = 0; i < items.length; i++) {
    if (typeof items[i] !== "number") return undefined;
    floats[i] = items[i] as number;
  }
  return floats;
}

/** One walk over one value. `format.ts` describes its order. */
class Serializer {
  readonly #out: ByteWriter;
  readonly #attachments: Attachments;
  readonly #objects = new Numbering<object>();
  readonly #keys = new Numbering<string>();
  /** Containers whose contents are still to be written: a record, or else a list of the items. */
  #queue: [tag: number, contents: object][] = [];
  readonly #errors: Error[] = [];

  constructor(out: ByteWriter, attachments: Attachments) {
    this.#out = out;
    this.#attachments = attachments;
  }

  write(root: unknown): void {
    if (typeof root === "string" && !this.#attachments.suitsText(root, 0)) {
      return this.#out.text(root, true);
    }
    this.#whole(root);
    for (const error of this.#errors) {
      const keys = fieldsOf(error);
      this.#out.varint(keys.length);
      for (const key of keys) this.#field(error, key);
    }
  }

  /** Writes a value and the contents of all the containers that it leads to. */
  #whole(root: unknown): void {
    this.#value(root);
    for (const [tag, contents] of this.#queue) {
      if (tag === Tag.RECORD) this.#properties(contents as Record<string, unknown>);
      else this.#items(contents as unknown[]);
    }
    this.#queue = [];
  }

  #properties(record: Record<string, unknown>): void {
    const keys = Object.keys(record);
    this.#out.varint(keys.length);
    for (const key of keys) {
      this.#key(key);
      this.#value(record[key]);
    }
  }

  #items(items: unknown[]): void {
    this.#out.varint(items.length);
    for (let i = 0; i < items.length; i++) this.#value(items[i]);
  }

  /**
   * A field that cannot be sent goes as a description, so that it does not cost the whole error.
   */
  #field(error: Error, key: string): void {
    this.#key(key);
    this.#value(Object.prototype.propertyIsEnumerable.call(error, key));
    const [length, objects] = [this.#out.length, this.#objects.size];
    const [keys, errors] = [this.#keys.size, this.#errors.length];
    const restoreAttachments = this.#attachments.checkpoint();
    let value;
    try {
      value = Reflect.get(error, key);
      // The errors of HTTP have a response's headers, which cross as a list.
      this.#value(value instanceof Headers);
      this.#whole(value instanceof Headers ? [...value] : value);
    } catch {
      this.#out.length = length;
      this.#objects.truncate(objects);
      this.#keys.truncate(keys);
      this.#errors.length = errors;
      this.#queue = [];
      restoreAttachments();
      this.#value(false);
      this.#value(show(value));
    }
  }

  #key(key: string): void {
    // Most keys start with a letter, and need not be tried as a number.
    const index = key.charCodeAt(0) <= DIGIT_NINE ? Number(key) >>> 0 : undefined;
    if (index !== undefined && String(index) === key) return this.#tagged(Tag.INDEX_KEY, index);
    const number = this.#keys.numberOf(key);
    if (number !== undefined) return this.#out.varint(Tag.FIRST_KEY + number);
    this.#out.varint(Tag.NEW_KEY);
    this.#out.text(key);
    if (this.#keys.size < Tag.MAX_NUMBERED_KEYS) this.#keys.add(key);
  }

  #value(value: unknown): void {
    const out = this.#out;
    if (typeof value === "number") this.#number(value);
    else if (typeof value === "string") {
      if (!this.#attachments.suitsText(value, out.length)) out.text(value);
      else this.#tagged(Tag.ATTACHED_STRING, this.#attachments.add(value));
    } else if (value === null) out.byte(Tag.NULL);
    else if (typeof value === "object") this.#object(value);
    else if (typeof value === "boolean") out.byte(value ? Tag.TRUE : Tag.FALSE);
    else if (value === undefined) out.byte(Tag.UNDEFINED);
    else if (typeof value !== "bigint") throw uncloneable(value);
    else {
      out.byte(value < 0n ? Tag.NEGATIVE_BIGINT : Tag.BIGINT);
      out.magnitude(value < 0n ? -value : value);
    }
  }

  #number(value: number): void {
    const out = this.#out;
    if (Object.is(value | 0, value)) {
      if (value >= 0 && Tag.ZERO + value <= 0xff) return out.byte(Tag.ZERO + value);
      out.byte(Tag.INTEGER);
      return out.signed(value);
    }
    const scaled = Math.round(value * Tag.DECIMAL_SCALE) | 0;
    if (Object.is(scaled / Tag.DECIMAL_SCALE, value)) {
      out.byte(Tag.DECIMAL);
      return out.signed(scaled);
    }
    out.byte(Tag.FLOAT);
    out.float(value);
  }

  #object(object: object): void {
    const number = this.#objects.numberOf(object);
    if (number !== undefined) return this.#tagged(Tag.REFERENCE, number);
    const tag = classify(object);
    if (tag === Tag.RECORD) this.#container(tag, Tag.RECORD, object);
    else if (tag === Tag.ARRAY) this.#array(object as unknown[]);
    else this.#builtIn(tag, object);
    // After its parts, because the reader can make a view only once it has the buffer.
    this.#objects.add(object);
  }

  #array(array: unknown[]): void {
    // Listing the keys of a long array would take longer than sending it. An array that has every
    // index, and no more values than that, has no named property.
    const items = Object.values(array);
    const isDense = items.length === array.length &&
      (!array.includes(undefined) || items.every((_, index) => index in array));
    if (!isDense) {
      this.#container(Tag.SPARSE_ARRAY, Tag.RECORD, array);
      return this.#out.varint(array.length);
    }
    const isLong = this.#attachments.suits(8 * items.length, this.#out.length);
    const floats = isLong ? asFloats(items) : undefined;
    if (floats === undefined) this.#container(Tag.ARRAY, Tag.ARRAY, items);
    else this.#parts(Tag.NUMBERS, transfer(floats.buffer));
  }

  #builtIn(tag: number, object: object): void {
    switch (tag) {
      case Tag.MAP:
        return this.#container(tag, Tag.ARRAY, [...Map.prototype.entries.call(object)].flat());
      case Tag.SET:
        return this.#container(tag, Tag.ARRAY, [...Set.prototype.values.call(object)]);
      case Tag.DATE:
        return this.#parts(tag, Date.prototype.getTime.call(object));
      case Tag.REGEXP:
        return this.#parts(tag, (object as RegExp).source, (object as RegExp).flags);
      case Tag.BOXED:
        return this.#parts(tag, object.valueOf());
      case Tag.BUFFER:
        return this.#buffer(object as ArrayBuffer);
      case Tag.VIEW:
        return this.#view(object as ArrayBufferView);
      case Tag.ERROR:
        this.#errors.push(object as Error);
        return this.#parts(tag, ...headerOf(object as Error));
      case Tag.CALLBACK: {
        const { caller, index } = object as Tag.CallbackRef;
        return this.#parts(tag, caller, index);
      }
      case Tag.SHARED:
        return this.#tagged(tag, this.#attachments.addShared(sharedDescriptorOf(object)!, object));
      default:
        return this.#tagged(tag, this.#attachments.add(object));
    }
  }

  #buffer(buffer: ArrayBuffer): void {
    if (buffer.detached) throw new TypeError("an ArrayBuffer is detached, as after transfer()");
    const moves = takeMark(buffer);
    if (this.#attachments.suits(buffer.byteLength, this.#out.length)) {
      return this.#tagged(Tag.ATTACHED, this.#attachments.addBuffer(buffer, moves));
    }
    this.#parts(Tag.BUFFER, buffer.resizable ? buffer.maxByteLength : undefined);
    this.#out.block(new Uint8Array(buffer));
    if (moves) this.#attachments.emptyAfterwards(buffer);
  }

  #view(view: ArrayBufferView): void {
    const { buffer, byteOffset, byteLength } = view;
    const kind = kindOfView(view);
    // The rest of the memory under a Buffer may be Node's pool, which holds other people's data.
    const isPart = kind === NODE_BUFFER && byteLength < buffer.byteLength &&
      !isMarkedToMove(buffer) && types.isArrayBuffer(buffer);
    if (!isPart) this.#parts(Tag.VIEW, kind, buffer, byteOffset, lengthOfView(view));
    else if (this.#attachments.suits(byteLength, this.#out.length)) {
      const own = transfer(new Uint8Array(view as Uint8Array).buffer);
      this.#parts(Tag.VIEW, kind, own, 0, byteLength);
    } else {
      this.#out.byte(Tag.BUFFER_PART);
      this.#out.block(view as Uint8Array);
    }
  }

  /** Writes the tag now, and queues the contents, which are those of a record or of an array. */
  #container(tag: number, shape: number, contents: object): void {
    this.#out.byte(tag);
    this.#queue.push([shape, contents]);
  }

  #tagged(tag: number, number: number): void {
    this.#out.byte(tag);
    this.#out.varint(number);
  }

  #parts(tag: number, ...parts: unknown[]): void {
    this.#out.byte(tag);
    for (const part of parts) this.#value(part);
  }
}
