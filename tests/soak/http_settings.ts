// What the server of the HTTP soak and its clients agree on.

export const OPEN_FILES = 256;
export const STALL_TIMEOUT = 1_000;
export const MAX_REQUESTS = 24;
export const PERMITS = 64;
export const MEGABYTE = 2 ** 20;
/** Downloads are this block, over and over. */
export const BLOCK = Uint8Array.from({ length: 65_536 }, (_, index) => index % 251);
export const PROXIED_TEXT = "A line from the upstream server.\n".repeat(500);
