// File names are only ever set as text.
const $ = (selector, root = document) => root.querySelector(selector);
const MAX_UPLOAD = 256 * 2 ** 20;

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function bytes(size) {
  const power = Math.min(2, Math.floor(Math.log2(size || 1) / 10));
  return `${(size / 1024 ** power).toFixed(power && 1)} ${["B", "KiB", "MiB"][power]}`;
}

/** Sends the file, and tries again for as long as the service says when. */
async function upload(file, signal, say) {
  if (file.size > MAX_UPLOAD) throw new Error(`it is over ${bytes(MAX_UPLOAD)}`);
  while (true) {
    signal.throwIfAborted();
    say("Uploading");
    const reply = await fetch("/jobs", { method: "POST", body: file, signal });
    if (reply.ok) return (await reply.json()).id;
    const seconds = reply.headers.get("retry-after");
    if (seconds === null) throw new Error(`the service answered ${reply.status}`);
    say("The service is busy; waiting");
    await new Promise((resolve) => setTimeout(resolve, seconds * 1000));
  }
}

/** Resolves with the size of the result. */
function follow(id, signal, onProgress) {
  const source = new EventSource(`/jobs/${id}/events`);
  return new Promise((resolve, reject) => {
    const on = (type, handle) => source.addEventListener(type, (e) => handle(JSON.parse(e.data)));
    on("progress", onProgress);
    on("done", ({ size }) => resolve(size));
    on("failed", ({ error }) => reject(new Error(error)));
    source.onerror = () => reject(new Error("the connection was lost"));
    signal.addEventListener(
      "abort",
      () => fetch(`/jobs/${id}`, { method: "DELETE" }).catch(reject),
    );
  }).finally(() => source.close());
}

// A browser opens six connections to a host. Four files at a time leave room to cancel and download.
const lanes = Array.from({ length: 4 }, () => Promise.resolve());

function inTurn(signal, work) {
  const turn = lanes.shift().then(work);
  lanes.push(turn.catch(() => {}));
  return Promise.race([turn, new Promise((_, reject) => signal.addEventListener("abort", reject))]);
}

async function compress(file) {
  const item = $("li", $("#job").content).cloneNode(true);
  const [button, link, bar] = ["button", "a", "progress"].map((tag) => $(tag, item));
  const state = $(".state", item);
  // A screen reader would repeat a text that is set again.
  const say = (text) => state.textContent !== text && (state.textContent = text);
  const canceller = new AbortController();
  $(".name", item).textContent = file.name;
  button.ariaLabel = `Cancel ${file.name}`;
  link.ariaLabel = `Download ${file.name}.gz`;
  bar.ariaLabel = `Progress of ${file.name}`;
  button.onclick = () => canceller.abort();
  $("#jobs").append(item);

  try {
    say("Waiting");
    const { signal } = canceller;
    const { id, size } = await inTurn(signal, async () => {
      const id = await upload(file, signal, say);
      const size = await follow(id, signal, ({ done, total }) => {
        if (signal.aborted) return;
        bar.value = done / total;
        say(done === 0 ? "Queued" : "Compressing");
      });
      return { id, size };
    });
    Object.assign(link, { href: `/jobs/${id}/result`, download: `${file.name}.gz`, hidden: false });
    say(`Done: ${bytes(file.size)} to ${bytes(size)}`);
  } catch (error) {
    bar.value = 0;
    say(canceller.signal.aborted ? "Cancelled" : `Failed: ${error.message}`);
  }
  // The button goes, and must not take the keyboard's place with it.
  if (document.activeElement === button) (link.hidden ? $("#files") : link).focus();
  button.remove();
}

function showStatus({ queue: { size, lowerBound, upperBound, isFull }, fibers, tasks }) {
  const slots = Array.from({ length: upperBound }, (_, index) => {
    const slot = element("span", { className: index < size ? "used" : "" });
    if (index + 1 === lowerBound) slot.dataset.mark = "low";
    if (index + 1 === upperBound) slot.dataset.mark = "high";
    return slot;
  });
  $("#slots").replaceChildren(...slots);
  $("#slots").classList.toggle("full", isFull);
  $("#queue").textContent = `${size} waiting. ` +
    (isFull
      ? `Full: uploads are refused until it is down to ${lowerBound}.`
      : `It refuses uploads from ${upperBound} until it is down to ${lowerBound}.`);
  $("#fibers").textContent = `${fibers.alive} alive. Blocks: ${tasks.running} being compressed, ` +
    `${tasks.queued} waiting for a worker, ${tasks.completed} done.`;
}

function watchStatus() {
  const socket = new WebSocket(`${location.origin.replace("http", "ws")}/status`);
  const show = (state) => Object.assign($("#link"), { textContent: state, className: state });
  socket.onopen = () => show("live");
  socket.onmessage = ({ data }) => showStatus(JSON.parse(data));
  socket.onclose = () => {
    show("offline");
    setTimeout(watchStatus, 2000);
  };
}

$("#files").onchange = ({ target }) => {
  [...target.files].forEach(compress);
  target.value = "";
};
for (const type of ["dragenter", "dragover", "dragleave", "drop"]) {
  document.addEventListener(type, (event) => {
    event.preventDefault();
    $("#drop").classList.toggle("over", type === "dragenter" || type === "dragover");
    if (type === "drop") [...event.dataTransfer.files].forEach(compress);
  });
}
for (const span of document.querySelectorAll(".origin")) span.textContent = location.origin;
watchStatus();
