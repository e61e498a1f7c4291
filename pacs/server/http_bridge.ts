// Between `node:http` and a handler of Requests. `Deno.serve` would need no bridge, but in Deno 2.9.6 it cannot
// close an idle or stalled connection, and reads ahead in a chunked body without a bound.
import type { IncomingMessage, ServerResponse } from "node:http";
import { release } from "../data/single_use.ts";

/** How long a body that nobody wants is read past, so that its sender gets to read the answer. */
const DISCARD_TIME = 10_000;
/** Up to this much waits for the socket, so that a frame goes out in one write with what stands around it. */
const MAX_BUFFERED = 1 << 20;

function bodyOf(incoming: IncomingMessage, onFirstRead: () => void): ReadableStream<Uint8Array> {
  let chunks: AsyncIterator<Uint8Array> | undefined;
  return new ReadableStream<Uint8Array>({
    async pull(controller) {
      if (!chunks) onFirstRead();
      const { done, value } = await (chunks ??= incoming.iterator({ destroyOnReturn: false })).next();
      if (done) controller.close();
      // Not as a Buffer, whose `slice` makes no copy.
      else controller.enqueue(new Uint8Array(value.buffer, value.byteOffset, value.length));
    },
    cancel: () => void chunks?.return?.().catch(() => {}),
  }, { highWaterMark: 0 });
}

/** Throws for a Host, a target or a method that a Request cannot have. */
export function toRequest(incoming: IncomingMessage, outgoing: ServerResponse): Request {
  const { method, url = "", headers: { host = "localhost", expect }, rawHeaders, socket } = incoming;
  // Anything else in it would move the start of the path.
  if (!/^[\w.:[\]-]+$/.test(host)) throw new TypeError("Invalid Host");
  const headers: [string, string][] = [];
  for (let i = 0; i < rawHeaders.length; i += 2) {
    // The chunks are joined here, at the pace of the handler.
    if (!/^transfer-encoding$/i.test(rawHeaders[i])) headers.push([rawHeaders[i], rawHeaders[i + 1]]);
  }
  const hasBody = method !== "GET" && method !== "HEAD" &&
    ("transfer-encoding" in incoming.headers || Number(incoming.headers["content-length"]) > 0);
  return new Request(
    url.startsWith("/") ? `${"encrypted" in socket ? "https" : "http"}://${host}${url}` : url,
    {
      method,
      headers,
      // A client that asks first is refused before it has sent anything.
      body: hasBody ? bodyOf(incoming, () => expect && outgoing.writeContinue()) : null,
    },
  );
}

export function isLive({ headers }: Response): boolean {
  return headers.get("content-type") === "text/event-stream";
}

function discardRest(incoming: IncomingMessage): void {
  const { socket } = incoming;
  if (incoming.complete || socket.destroyed) return;
  const timer = setTimeout(() => socket.destroy(), DISCARD_TIME);
  const stop = () => {
    clearTimeout(timer);
    socket.off("close", stop);
  };
  socket.once("close", stop);
  incoming.once("end", stop).removeAllListeners("readable").resume();
}

/** Resolves once all is with the system or the client has gone. A body that fails cuts the connection. */
export async function sendResponse(response: Response, outgoing: ServerResponse): Promise<void> {
  const { req: incoming } = outgoing;
  const { socket } = incoming;
  const reader = response.body?.getReader();
  const read = async () => (await reader?.read())?.value;
  let wake = () => {};
  const onClose = () => {
    reader?.cancel().catch(() => {});
    wake();
  };
  // A write's callback may never come once the socket is destroyed.
  const taken = (write: (done: () => void) => void) =>
    new Promise<void>((resolve) => socket.destroyed ? resolve() : write(wake = () => resolve()));
  socket.once("close", onClose);
  try {
    const headers = [...response.headers].flat();
    const live = isLive(response);
    let chunk = await read();
    // One chunk is read ahead, so that the last goes out with the end, and a short body gets its length.
    let next = live || !chunk ? undefined : await read();
    if (reader && !live && !next && !response.headers.has("content-length")) {
      headers.push("content-length", `${chunk?.length ?? 0}`);
    }
    outgoing.writeHead(response.status, headers);
    if (incoming.method === "HEAD") chunk = next = undefined;
    while (chunk && (live || next) && !socket.destroyed) {
      const sent = chunk;
      outgoing.write(sent, (error) => error || release(sent));
      if (outgoing.writableLength >= MAX_BUFFERED) await taken((done) => outgoing.once("drain", done));
      [chunk, next] = live ? [await read()] : [next, await read()];
    }
    await taken((done) => outgoing.end(chunk, done));
    discardRest(incoming);
  } catch {
    socket.destroy();
  } finally {
    socket.off("close", onClose);
    onClose();
  }
}
