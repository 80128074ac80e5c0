export * from "./rate_limit.ts";
