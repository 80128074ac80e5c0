// What every server answers, so that all do the same work.
export const TEXT = "Hello, world";
export const json = () => ({ id: 7, name: "Weft", tags: ["fibers", "channels"], ok: true });
/** The load asks for the last of them. */
export const RESOURCES = Array.from({ length: 200 }, (_, n) => `r${n}`);
export const item = (resource: string, name: string, id: number) => `${resource} ${name} ${id + 1}`;
export const DELAY = 5;
export const delay = (): Promise<void> => new Promise((resolve) => setTimeout(resolve, DELAY));
export const eventData = (n: number) => `tick ${n}`;

/**
 * What the three middleware do, from the outermost: count the requests in flight, put a header on
 * the response, and refuse a request by one of its headers.
 */
export const inFlight = { count: 0 };
export const ADDED_HEADER = ["x-content-type-options", "nosniff"] as const;
export const REFUSED_HEADER = "x-refused";

const RESOURCE_SET = new Set(RESOURCES);

/** The router of a server that has none. */
export function matchItem(path: string): string | undefined {
  const [, api, resource, name, id] = path.split("/");
  if (api !== "api" || !RESOURCE_SET.has(resource)) return undefined;
  return item(resource, decodeURIComponent(name), Number(id));
}

/** wrk breaks off its last uploads. Any other failure shows in its count of statuses. */
export const onError = (): Response => new Response(null, { status: 500 });
