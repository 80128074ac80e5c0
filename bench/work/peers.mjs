// The packages that run on Deno and on Node. Node finds them in the folder in NODE_PEERS.
import { createRequire } from "node:module";
import process from "node:process";
import { pathToFileURL } from "node:url";

export const PACKAGES = {
  bullmq: "bullmq@6.7.12",
  ioredis: "ioredis@5.11.1",
  piscina: "piscina@5.4.0",
  tinypool: "tinypool@2.2.0",
};

export function importPeer(name) {
  if (process.versions.deno) return import(`npm:${PACKAGES[name]}`);
  return import(pathToFileURL(createRequire(`${process.env.NODE_PEERS}/`).resolve(name)).href);
}
