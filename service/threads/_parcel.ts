// Values on their way to another thread. What a structured clone would lose or refuse (errors,
// shared objects, callbacks) is replaced by a form, and made again on arrival.
import { addFields, type ErrorForm, errorOf, formOf, restoreFields } from "./_error_form.ts";
import { isBuiltIn, rebuild, scan } from "./_graph.ts";
import {
  checkSendable,
  loadShared,
  reviveShared,
  type SharedForm,
  sharedFormOf,
} from "./_shared.ts";
import { bufferOf, takeMark } from "./transfer.ts";

export type Callback = (...args: never[]) => unknown;

type Form = { error: ErrorForm } | { shared: SharedForm } | { callback: number };

export interface Parcel {
  readonly values: unknown[];
  /** The objects in `values` that stand for something else. */
  readonly forms: Form[];
  /** The buffers to move when it is sent. */
  readonly moved: ArrayBuffer[];
}

/** `idOf` numbers a function among `values` itself. One deeper down cannot be sent. */
export function pack(values: unknown[], idOf?: (callback: Callback) => number): Parcel {
  const forms: Form[] = [];
  const moved: ArrayBuffer[] = [];
  const add = (form: Form) => (forms.push(form), form);
  if (idOf !== undefined) {
    values = values.map((it) =>
      typeof it === "function" ? add({ callback: idOf(it as Callback) }) : it
    );
  }
  let needsForms = false;
  scan(values, (object) => {
    checkSendable(object);
    const buffer = bufferOf(object);
    if (buffer instanceof ArrayBuffer && takeMark(buffer)) moved.push(buffer);
    const needsForm = object instanceof Error || sharedFormOf(object) !== undefined;
    needsForms ||= needsForm;
    // Deno refuses a Response or a URL by itself, but inside a message it makes it an empty object.
    if (!needsForm && !isBuiltIn(object)) structuredClone(object);
    return !needsForm;
  });
  if (!needsForms) return { values, forms, moved };

  const callbacks = new Set<object>(forms);
  values = rebuild(values, (object) => {
    if (callbacks.has(object)) return { standIn: object };
    const shared = sharedFormOf(object);
    if (shared !== undefined) return { standIn: add({ shared }) };
    if (!(object instanceof Error)) return undefined;
    const error = formOf(object);
    return { standIn: add({ error }), fill: (copy) => addFields(error, object, copy) };
  });
  return { values, forms, moved };
}

/** A copy that later changes do not reach. It owns its buffers, so sending it moves them all. */
export function snapshot(parcel: Parcel): Parcel {
  const { values, forms } = structuredClone(parcel, { transfer: parcel.moved });
  const owned = new Set<ArrayBuffer>();
  scan(values, (object) => {
    const buffer = bufferOf(object);
    if (buffer instanceof ArrayBuffer) owned.add(buffer);
    return true;
  });
  return { values, forms, moved: [...owned] };
}

export function unpack(parcel: Parcel, callbackOf?: (id: number) => Callback): unknown[] {
  if (parcel.forms.length === 0) return parcel.values;
  const forms = new Set<object>(parcel.forms);
  return rebuild(parcel.values, (object) => {
    if (!forms.has(object)) return undefined;
    const form = object as Form;
    if ("shared" in form) return { standIn: reviveShared(form.shared) };
    if ("callback" in form) return { standIn: callbackOf!(form.callback) };
    const error = errorOf(form.error);
    return { standIn: error, fill: (copy) => restoreFields(error, form.error, copy) };
  });
}

/**
 * Wraps the handler of a thread's messages, so that it gets each one only when its parcel can be
 * unpacked, and yet gets them all in order.
 */
export function inOrder<M extends { type: string; parcel?: Parcel }>(
  handle: (message: M) => void,
): (message: M) => void {
  let backlog: Promise<unknown> | undefined;
  return (message) => {
    const loading = message.parcel?.forms.flatMap((form) =>
      "shared" in form && loadShared(form.shared) || []
    );
    if (backlog === undefined && !loading?.length) return handle(message);
    const turn = backlog = Promise.allSettled([backlog, ...loading ?? []]).then(() => {
      if (backlog === turn) backlog = undefined;
      handle(message);
    });
  };
}
