/** An allowance for the memory that a queued item takes besides its content. */
const ITEM_OVERHEAD = 64;

/**
 * What a chunk or message counts for against the limit of a queue. Each costs more than its length,
 * so that the limit also bounds a flood of tiny or empty ones.
 */
export function queuedSize(item: string | Uint8Array): number {
  return item.length + ITEM_OVERHEAD;
}
