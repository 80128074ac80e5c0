import {
  cors,
  FiberLocal,
  HttpError,
  type HttpServer,
  interval,
  readJson,
  type Service,
} from "@weft/weft";
import { z } from "npm:zod@4";
import type { Store } from "./store.ts";

const NewUser = z.object({ name: z.string().regex(/^\w{1,40}$/) });
const NewNote = z.object({ text: z.string().trim().min(1).max(1000) });

/** The authentication middleware sets it, and any code that works for the request can read it. */
const currentUser = new FiberLocal<string>();

export interface ApiOptions {
  store: Store;
  /** The origin of the pages that may call the API. */
  origin: string;
  log(line: string): void;
}

export function addApi(service: Service, server: HttpServer, options: ApiOptions): void {
  const { store, origin, log } = options;

  server.use((request, { clientAddress, url, defer }, next) => {
    const began = service.now();
    defer(({ status }) => {
      const took = Math.round(service.now() - began);
      log(
        `${clientAddress} ${
          currentUser.get() ?? "-"
        } ${request.method} ${url.pathname} ${status} ${took} ms`,
      );
    });
    return next();
  });
  // It comes before the authentication, because a browser's preflight has no token.
  server.use(cors({ origin, maxAge: 600 }));

  server.onHttpRequest("/users", "POST", async (request) => {
    const { name } = await readJson(request, NewUser);
    const token = store.signUp(name, service.now());
    if (token === undefined) throw new HttpError(409, `The name ${name} is taken`);
    return Response.json({ token }, { status: 201 });
  });

  server.group("/notes")
    .use((request, _context, next) => {
      const token = /^Bearer (.+)/.exec(request.headers.get("authorization") ?? "")?.[1];
      const user = token && store.userOf(token);
      if (!user) {
        throw new HttpError(401, "Send a valid token", {
          headers: { "www-authenticate": "Bearer" },
        });
      }
      currentUser.set(user);
      return next();
    })
    .onHttpRequest("/", "GET", () => Response.json(store.notesOf(currentUser.get()!)))
    .onHttpRequest("/", "POST", async (request) => {
      const { text } = await readJson(request, NewNote);
      return Response.json(store.addNote(currentUser.get()!, text), { status: 201 });
    })
    .onHttpRequest("/<int>", "DELETE", (_request, [id]) => {
      if (!store.deleteNote(currentUser.get()!, id)) {
        throw new HttpError(404, `You have no note ${id}`);
      }
      return new Response(null, { status: 204 });
    });

  service.execute({ name: "end old sessions" }, async () => {
    for await (const now of interval(60_000)) store.endOldSessions(now);
  });
}
