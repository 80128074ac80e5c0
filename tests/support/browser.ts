// Headless Chromium, driven through its DevTools protocol.
import { until } from "./mod.ts";

const FLAGS = [
  "--headless",
  "--disable-gpu",
  "--disable-quic",
  "--disable-dev-shm-usage",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  "--no-proxy-server",
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
  "--remote-debugging-port=0",
  // Chromium does not start as root with its sandbox on.
  ...(Deno.uid() === 0 ? ["--no-sandbox"] : []),
];

async function connect(url, onEvent) {
  const socket = new WebSocket(url);
  const pending = new Map();
  const closed = new Promise((resolve) => socket.onclose = resolve);
  socket.onmessage = ({ data }) => {
    const message = JSON.parse(data);
    (pending.get(message.id) ?? onEvent)(message);
  };
  await new Promise((resolve, reject) =>
    Object.assign(socket, { onopen: resolve, onerror: reject })
  );
  async function send(method, params = {}) {
    const id = pending.size + 1;
    socket.send(JSON.stringify({ id, method, params }));
    const reply = new Promise((resolve) => pending.set(id, resolve));
    const { result, error } = await Promise.race([reply, closed]);
    if (error !== undefined) throw new Error(`${method}: ${error.message}`);
    return result;
  }
  return { send, closed };
}

/** A browser with one page. `errors` has what the page threw or was refused. */
export async function openBrowser(url) {
  await using cleanUp = new AsyncDisposableStack();
  const folder = await Deno.makeTempDir();
  // Chromium's helper processes may still be writing there for a moment after it has gone.
  const remove = () => Deno.remove(folder, { recursive: true }).then(() => true, () => false);
  cleanUp.defer(() => until(remove));
  const args = [...FLAGS, `--user-data-dir=${folder}/profile`, "about:blank"];
  cleanUp.use(new Deno.Command("chromium", { args, stdout: "null", stderr: "null" }).spawn());

  let target;
  await until(
    async () => {
      const text = await Deno.readTextFile(`${folder}/profile/DevToolsActivePort`).catch(() => "");
      if (!text.includes("\n")) return false;
      const list = await fetch(`http://127.0.0.1:${text.split("\n")[0]}/json/list`);
      return target = (await list.json()).find(({ type }) => type === "page");
    },
    "Chromium starts",
    60_000,
  );

  const errors = [];
  const { send, closed } = await connect(target.webSocketDebuggerUrl, ({ method, params }) => {
    if (method === "Runtime.exceptionThrown") errors.push(params.exceptionDetails);
    if (method === "Log.entryAdded" && params.entry.source === "security") {
      errors.push(params.entry);
    }
  });
  cleanUp.defer(() => send("Browser.close").then(() => closed));
  await Promise.all([send("Runtime.enable"), send("Log.enable")]);
  await send("Browser.setDownloadBehavior", { behavior: "allow", downloadPath: folder });
  await send("Page.navigate", { url: String(url) });

  return Object.assign(cleanUp.move(), {
    send,
    errors,
    /** Downloads arrive here. */
    folder,
    /** Calls `fn` in the page. */
    async evaluate(fn) {
      const call = { expression: `(${fn})()`, returnByValue: true, awaitPromise: true };
      return (await send("Runtime.evaluate", call)).result.value;
    },
    async press(key, code, text = undefined) {
      for (const type of ["keyDown", "keyUp"]) {
        await send("Input.dispatchKeyEvent", { type, key, windowsVirtualKeyCode: code, text });
      }
    },
    async drop(files, x, y) {
      const data = { items: [], files, dragOperationsMask: 1 };
      for (const type of ["dragEnter", "dragOver", "drop"]) {
        await send("Input.dispatchDragEvent", { type, x, y, data });
      }
    },
    resize: (width, height) =>
      send("Emulation.setDeviceMetricsOverride", {
        width,
        height,
        deviceScaleFactor: 1,
        mobile: width < 500,
      }),
  });
}
