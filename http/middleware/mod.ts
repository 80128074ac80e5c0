export * from "./cors.ts";
export * from "./rate_limit.ts";
