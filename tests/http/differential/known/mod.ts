// The differences between the engines that remain. Each has:
//
// - a `name`, and a row in the engines' table of docs/http.md;
// - `excuses(difference)`, the rule for what it explains (`compare.ts` shows what a rule is given);
// - an `example` exchange, and `pins`: what that gives on the default and on the socket engine;
// - `attempts`, if the difference shows only some of the time.
//
// The fields "afterwards", "isOver" and "reported" belong to the whole exchange, and count as the
// last request's.
import { CONNECTION_DIFFERENCES } from "./connections.ts";
import { LIFETIME_DIFFERENCES } from "./lifetimes.ts";
import { REQUEST_DIFFERENCES } from "./requests.ts";
import { RESPONSE_DIFFERENCES } from "./responses.ts";

export const KNOWN_DIFFERENCES = [
  ...REQUEST_DIFFERENCES,
  ...RESPONSE_DIFFERENCES,
  ...CONNECTION_DIFFERENCES,
  ...LIFETIME_DIFFERENCES,
];
