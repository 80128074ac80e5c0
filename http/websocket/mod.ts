export * from "./connect.ts";
export * from "./errors.ts";
export type * from "./types.ts";
