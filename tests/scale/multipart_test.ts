import assert from "node:assert/strict";
import { growthOver } from "../http/client/endless.ts";

for (const [count, size] of [[32_768, 64 * 1024], [1_000_000, 16]]) {
  Deno.test(`${count} parts of ${size} bytes are read in constant memory`, async () => {
    const began = performance.now();
    const growth = await growthOver(count, size);
    const seconds = ((performance.now() - began) / 1000).toFixed(1);
    console.log(`heap and buffers grew by ${Math.round(growth / 1024)} KiB, in ${seconds} s`);
    assert.ok(growth < 8 << 20);
  });
}
