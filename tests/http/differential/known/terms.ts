// What several of the rules and examples have in common.

export const POST = { method: "POST", body: { framing: "length", size: 5 } };

export const hasBody = ({ body }) => body !== null && (body.size > 0 || body.framing !== "length");

export const isAboutClosing = (field) => field === "afterwards" || field === "got.saysClose";

/** Whether the only difference is that the default engine took the response for complete. */
export function seemsComplete({ field, deno, socket }) {
  if (field === "seen.contextSignal") return deno === false && socket === true;
  return field === "seen.outcomes" && deno?.length === 1 && socket?.length === 1 &&
    deno[0].status === socket[0].status && deno[0].isComplete;
}
