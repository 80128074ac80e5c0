// The page is one document, with its style and script inside. They are kept as text in modules, so
// that they come through any package or bundle unchanged, and no file is read at run time. The
// scripts share one scope. They are ASCII, which no transpiler respells inside `String.raw`.
import { APP } from "./app.ts";
import { DETAIL } from "./detail.ts";
import { DOM } from "./dom.ts";
import { FINDINGS } from "./findings.ts";
import { documentWith } from "./html.ts";
import { PLOTS } from "./plots.ts";
import { STYLE } from "./style.ts";
import { TREE } from "./tree.ts";

const SCRIPT = [DOM, PLOTS, FINDINGS, TREE, DETAIL, APP].join("");

async function hashSource(text: string): Promise<string> {
  const digest = await crypto.subtle.digest("SHA-256", new TextEncoder().encode(text));
  return `'sha256-${btoa(String.fromCharCode(...new Uint8Array(digest)))}'`;
}

/** The page, with a policy under which nothing but its own script and style can load or run. */
export async function pageResponse(headers: Record<string, string>): Promise<Response> {
  const policy = [
    "default-src 'none'",
    `script-src ${await hashSource(SCRIPT)}`,
    `style-src ${await hashSource(STYLE)}`,
    "connect-src 'self'",
    "img-src data:",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
  ].join("; ");
  return new Response(documentWith(STYLE, SCRIPT), {
    headers: {
      ...headers,
      "content-type": "text/html; charset=utf-8",
      "content-security-policy": policy,
    },
  });
}
