import { reviveShared, type SharedDescriptor } from "../shared/registry.ts";
import { ByteReader } from "./bytes.ts";
import { createError, define, restoreField } from "./errors.ts";
import * as Tag from "./format.ts";
import { createView, NODE_BUFFER } from "./views.ts";

/** Makes the function that a reference stands for on this thread. */
export type ReviveCallback = (reference: Tag.CallbackRef) => object;

/**
 * Makes the value again. The classes of its shared objects must have been imported. The result
 * refers to the attachments, and to none of the bytes.
 */
export function deserialize(serialized: Tag.Serialized, callback?: ReviveCallback): unknown {
  return new Deserializer(serialized, callback).read();
}

/** Follows the Serializer step by step: it makes each container empty, and fills it in its turn. */
class Deserializer {
  readonly #in: ByteReader;
  readonly #attachments: readonly unknown[];
  readonly #reviveCallback: ReviveCallback | undefined;
  readonly #objects: object[] = [];
  readonly #keys: string[] = [];
  #queue: [tag: number, container: object][] = [];
  readonly #errors: Error[] = [];

  constructor({ bytes, attachments }: Tag.Serialized, reviveCallback: ReviveCallback | undefined) {
    this.#in = new ByteReader(bytes);
    this.#attachments = attachments;
    this.#reviveCallback = reviveCallback;
  }

  read(): unknown {
    const root = this.#whole();
    for (const error of this.#errors) {
      for (let count = this.#in.varint(); count > 0; count--) {
        const [key, isEnumerable] = [String(this.#key()), this.#value<boolean>()];
        const value = this.#value() ? new Headers(this.#whole() as HeadersInit) : this.#whole();
        restoreField(error, key, value, isEnumerable);
      }
    }
    return root;
  }

  #whole(): unknown {
    const root = this.#value();
    for (const [tag, container] of this.#queue) this.#fill(tag, container, this.#in.varint());
    this.#queue = [];
    return root;
  }

  #fill(tag: number, container: object, count: number): void {
    if (tag === Tag.ARRAY) {
      while (count-- > 0) (container as unknown[]).push(this.#value());
    } else if (tag === Tag.SET) {
      while (count-- > 0) (container as Set<unknown>).add(this.#value());
    } else if (tag === Tag.MAP) {
      for (; count > 0; count -= 2) {
        (container as Map<unknown, unknown>).set(this.#value(), this.#value());
      }
    } else {
      while (count-- > 0) {
        const key = this.#key();
        // An assignment would reach the setter of "__proto__", or fail on a frozen prototype.
        if (typeof key === "string" && INHERITED.has(key)) {
          define(container, key, this.#value(), true);
        } else (container as Record<string, unknown>)[key] = this.#value();
      }
    }
  }

  #key(): string | number {
    const number = this.#in.varint();
    if (number >= Tag.FIRST_KEY) return this.#keys[number - Tag.FIRST_KEY];
    if (number === Tag.INDEX_KEY) return this.#in.varint();
    const key = this.#in.text(this.#in.byte());
    if (this.#keys.length < Tag.MAX_NUMBERED_KEYS) this.#keys.push(key);
    return key;
  }

  #value<T = unknown>(): T {
    const tag = this.#in.byte();
    if (tag >= Tag.ZERO) return tag - Tag.ZERO as T;
    if (tag < Tag.REFERENCE) return this.#primitive(tag) as T;
    if (tag === Tag.REFERENCE) return this.#objects[this.#in.varint()] as T;
    const object = this.#object(tag);
    this.#objects.push(object);
    return object as T;
  }

  #primitive(tag: number): unknown {
    switch (tag) {
      case Tag.UNDEFINED:
        return undefined;
      case Tag.NULL:
        return null;
      case Tag.FALSE:
      case Tag.TRUE:
        return tag === Tag.TRUE;
      case Tag.INTEGER:
        return this.#in.signed();
      case Tag.DECIMAL:
        return this.#in.signed() / Tag.DECIMAL_SCALE;
      case Tag.FLOAT:
        return this.#in.float();
      case Tag.BIGINT:
        return this.#in.magnitude();
      case Tag.NEGATIVE_BIGINT:
        return -this.#in.magnitude();
      case Tag.ATTACHED_STRING:
        return this.#attachment();
      default:
        return this.#in.text(tag);
    }
  }

  #object(tag: number): object {
    switch (tag) {
      case Tag.RECORD:
        return this.#queued(tag, {});
      case Tag.ARRAY:
        return this.#queued(tag, []);
      case Tag.SPARSE_ARRAY:
        return this.#queued(tag, new Array(this.#in.varint()));
      case Tag.NUMBERS:
        return toArray(new Float64Array(this.#value<ArrayBuffer>()));
      case Tag.MAP:
        return this.#queued(tag, new Map());
      case Tag.SET:
        return this.#queued(tag, new Set());
      case Tag.DATE:
        return new Date(this.#value<number>());
      case Tag.REGEXP:
        return new RegExp(this.#value<string>(), this.#value<string>());
      case Tag.BOXED:
        return Object(this.#value());
      case Tag.BUFFER:
        return this.#buffer();
      case Tag.VIEW:
        return createView(this.#value(), this.#value(), this.#value(), this.#value());
      case Tag.BUFFER_PART:
        return createView(NODE_BUFFER, new Uint8Array(this.#in.block()).buffer, 0, undefined);
      case Tag.ERROR:
        this.#errors.push(createError(this.#value(), this.#value(), this.#value()));
        return this.#errors.at(-1)!;
      case Tag.ATTACHED:
        return this.#attachment() as object;
      case Tag.SHARED:
        return reviveShared(this.#attachment() as SharedDescriptor);
      case Tag.CALLBACK:
        return this.#reviveCallback!(new Tag.CallbackRef(this.#value(), this.#value()));
      default:
        throw new TypeError(`its bytes are damaged: ${tag} is not the tag of any value`);
    }
  }

  #buffer(): ArrayBuffer {
    const maxByteLength = this.#value<number | undefined>();
    const bytes = this.#in.block();
    // Unlike a new ArrayBuffer, a copy is not filled with zeros first.
    if (maxByteLength === undefined) return new Uint8Array(bytes).buffer;
    const buffer = new ArrayBuffer(bytes.length, { maxByteLength });
    new Uint8Array(buffer).set(bytes);
    return buffer;
  }

  #queued(tag: number, container: object): object {
    this.#queue.push([tag, container]);
    return container;
  }

  #attachment(): unknown {
    return this.#attachments[this.#in.varint()];
  }
}

/** Several times as quick as `Array.from`, which goes through an iterator. */
function toArray(numbers: Float64Array): number[] {
  const array = new Array<number>(numbers.length);
  for (let i = 0; i < numbers.length; i++) array[i] = numbers[i];
  return array;
}

const INHERITED = new Set(Object.getOwnPropertyNames(Object.prototype));
