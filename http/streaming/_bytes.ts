export const TAB = 0x09;
export const LF = 0x0a;
export const CR = 0x0d;
export const SPACE = 0x20;
export const DASH = 0x2d;
export const COLON = 0x3a;

/** How many bytes of `prefix` stand at `at`, before one differs or `bytes` ends. */
export function matchLength(bytes: Uint8Array, at: number, prefix: Uint8Array): number {
  const most = Math.min(prefix.length, bytes.length - at);
  let length = 0;
  while (length < most && bytes[at + length] === prefix[length]) length++;
  return length;
}

export function startsWith(bytes: Uint8Array, at: number, prefix: Uint8Array): boolean {
  return matchLength(bytes, at, prefix) === prefix.length;
}

export function concat(pieces: Uint8Array[]): Uint8Array<ArrayBuffer> {
  const whole = new Uint8Array(pieces.reduce((size, { length }) => size + length, 0));
  let at = 0;
  for (const piece of pieces) {
    whole.set(piece, at);
    at += piece.length;
  }
  return whole;
}

/** One character for each byte, which is how `Headers` holds its values. */
export function toByteString(bytes: Uint8Array): string {
  let text = "";
  for (const byte of bytes) text += String.fromCharCode(byte);
  return text;
}

export function fromByteString(text: string): Uint8Array {
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
}
