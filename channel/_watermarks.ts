import { checkInteger, mismatch } from "../_internal/check.ts";

/** Throws unless both are integers with 0 <= lowerBound < upperBound. */
export function checkWatermarks(owner: string, upperBound: number, lowerBound: number): void {
  const action = `create ${owner}`;
  checkInteger(action, "upperBound", upperBound, 1);
  checkInteger(action, "lowerBound", lowerBound, 0);
  if (lowerBound >= upperBound) {
    const expected = `below upperBound (${upperBound})`;
    throw new RangeError(mismatch(action, "lowerBound", expected, lowerBound));
  }
}
