// The door of what runs only on a thread that Weft has started. The main thread loads none of it.
export type { Copy, Host } from "./host.ts";
export { joinThread, runThread, type Setup } from "./main.ts";
export { call as callParent, isCallback, post as postToParent } from "./parent.ts";
