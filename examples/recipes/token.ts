// Shares one login among many callers, and renews its token once when it expires.
//
//   deno run examples/recipes/token.ts
import { Once, sleepFor } from "@weft/weft";

let logins = 0;
const session = new Once(async function logIn() {
  await sleepFor(5);
  return { token: `token ${++logins}`, isExpired: false };
});

// This stands in for an API that no longer accepts the first token.
const send = (token: string) => sleepFor(1).then(() => token === "token 1" ? 401 : 200);

async function callApi(): Promise<number> {
  const used = await session.get();
  const status = await send(used.token);
  if (status !== 401) return status;
  // Many callers find the same token expired. Only the first resets, or each would log in again.
  if (!used.isExpired) session.reset();
  used.isExpired = true;
  return await send((await session.get()).token);
}

console.log(await Promise.all([callApi(), callApi(), callApi()]), `after ${logins} logins`);
