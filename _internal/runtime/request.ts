// What the HTTP engines need from the inside of a `Request`, and what they do without it.
import { deno, denoIsBefore } from "./host.ts";
import { type Fields, symbolOf } from "./symbols.ts";

/** What stands behind a request of `Deno.serve`. */
interface InnerRequest {
  header?(name: string): string | null;
  close?(success?: boolean): void;
}

let innerKey: symbol | undefined;

function innerOf(request: Request): InnerRequest | undefined {
  innerKey ??= symbolOf(request, "request");
  return innerKey && (request as unknown as Fields)[innerKey] as InnerRequest;
}

/** Whether `Deno.serve` made this very request. A copy of one cannot be upgraded. */
export function isServedRequest(request: Request): boolean {
  if (deno === undefined) return false;
  const inner = innerOf(request);
  return inner === undefined || inner.close !== undefined;
}

/**
 * One header of a request of `Deno.serve`, by its name in lower case. Once `request.headers` has
 * been touched, Deno copies all the headers when the response goes out, and this avoids that.
 */
export function headerOf(request: Request, name: string): string | null {
  const inner = innerOf(request);
  return inner?.header === undefined ? request.headers.get(name) : inner.header(name);
}

const WATCHES_LATE = denoIsBefore("2.8");

/** Before Deno 2.8, a request's signal misses a client that left before it was first read. */
export function watchFromStart(request: Request): void {
  if (WATCHES_LATE) request.signal;
}

const ABORT_WARNING = "Deno.serve: request.signal aborts on successful responses";
let hasMuted = false;

/**
 * `Deno.serve` prints a warning the first time that it answers a request whose signal was read.
 * When Weft reads the signal, the user has done nothing to be warned of, so this holds it back.
 */
export function muteAbortWarning(request: Request): void {
  const inner = hasMuted || deno === undefined ? undefined : innerOf(request);
  const close = inner?.close;
  if (close === undefined) return;
  inner!.close = (success) => {
    const { warn } = console;
    console.warn = (...args) => {
      if (typeof args[0] === "string" && args[0].startsWith(ABORT_WARNING)) hasMuted = true;
      else warn(...args);
    };
    try {
      close.call(inner, success);
    } finally {
      console.warn = warn;
    }
  };
}

/**
 * Lets `new Request(request)` and `request.clone()` follow the `signal` getter of a subclass. They
 * would otherwise read an inner signal, which can only be set at a cost when the request is made.
 * Returns false where that cost has to be paid.
 */
export function shareSignalWithCopies(subclass: { prototype: Request }): boolean {
  const key = symbolOf(Request.prototype, "signal");
  if (key === undefined) return false;
  Object.defineProperty(subclass.prototype, key, {
    get(this: Request) {
      return this.signal;
    },
  });
  return true;
}

/**
 * Makes a request's inner signal pass for aborted, so that its copies abort: those that exist, and
 * those still to come. Node's follow it by its event and its two properties.
 */
export function abortCopies(request: Request, reason: unknown): void {
  const inner: AbortSignal = Reflect.get(Request.prototype, "signal", request);
  Object.defineProperties(inner, { aborted: { value: true }, reason: { value: reason } });
  inner.dispatchEvent(new Event("abort"));
}

/** Whether `abortCopies` works on this runtime. */
export function canAbortCopies(): boolean {
  const request = new Request("http://localhost/");
  const early = new Request(request);
  abortCopies(request, request);
  return [early, new Request(request)].every(({ signal }) => signal.reason === request);
}
