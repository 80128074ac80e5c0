import { currentClock, within } from "../service/_core/mod.ts";

const MAX_BYTES = 64 * 1024;
const MAX_WAIT = 1_000;

/**
 * Reads the start of a refusal's body as text. The status is the news, so a body that is slow,
 * endless or broken only makes the text shorter. It takes at most half of the time that is left
 * until the call's `deadline`, so that the refusal does not turn into a timeout.
 */
export async function readRefusal(
  read: () => Promise<Uint8Array | undefined>,
  deadline = Infinity,
): Promise<string> {
  const clock = currentClock();
  const decoder = new TextDecoder();
  let text = "";
  const reading = (async () => {
    for (let chunk, left = MAX_BYTES; left > 0 && (chunk = await read()); left -= chunk.length) {
      text += decoder.decode(chunk.subarray(0, left), { stream: true });
    }
  })().catch(() => {});
  await within(clock, clock.after(Math.min(MAX_WAIT, (deadline - clock.now()) / 2)), reading);
  return text;
}
