const BLOCK_SIZE = 1 << 20;

export type Block = Uint8Array<ArrayBuffer>;

/**
 * Reads an upload straight into the blocks that the workers will get, which saves two copies of it.
 * There is always at least one block, because an empty file is not a gzip file.
 */
export async function* readBlocks(body: ReadableStream<Uint8Array> | null): AsyncGenerator<Block> {
  let block = new Uint8Array(BLOCK_SIZE);
  let filled = 0;
  for await (let chunk of body ?? []) {
    while (chunk.length > 0) {
      if (filled === BLOCK_SIZE) {
        yield block;
        block = new Uint8Array(BLOCK_SIZE);
        filled = 0;
      }
      const part = chunk.subarray(0, BLOCK_SIZE - filled);
      block.set(part, filled);
      filled += part.length;
      chunk = chunk.subarray(part.length);
    }
  }
  yield block.slice(0, filled);
}
