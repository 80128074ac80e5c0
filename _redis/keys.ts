/** These are escaped: a brace would end the tag, and UTF-8 makes all lone surrogates the same. */
const UNSAFE = /[%{}\p{Surrogate}]/gu;
const MAY_BE_UNSAFE = /[%{}\ud800-\udfff]/;

/** Makes a hash tag of a user's text. Redis Cluster keeps all keys with one tag in one slot. */
export function hashTag(text: string): string {
  if (!MAY_BE_UNSAFE.test(text)) return `{${text}}`;
  return `{${text.replace(UNSAFE, (char) => `%${char.charCodeAt(0).toString(16)}`)}}`;
}

const SLOTS = 16384;

/**
 * A key's slot in Redis Cluster: the CRC-16/XMODEM of its first tag, or of all if that is empty.
 */
export function keySlot(key: string): number {
  let crc = 0;
  for (const byte of new TextEncoder().encode(/\{([^}]*)\}/.exec(key)?.[1] || key)) {
    crc ^= byte << 8;
    for (let bit = 0; bit < 8; bit++) crc = (crc << 1 ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xffff;
  }
  return crc % SLOTS;
}

/** A limiter's key may be an access token, so of a long one an error shows only the start. */
export function abridged(key: string): string {
  return key.replace(/\{([^}]{8})[^}]{9,}\}/, "{$1…}");
}
