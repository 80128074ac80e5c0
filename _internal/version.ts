/** The version in `deno.json`. Two copies of Weft on one thread work together only if it is equal. */
export const VERSION = "0.2.0";
