import type { Exchange } from "../exchange.ts";
import { admit } from "../gate.ts";
import { numberParameter, wholeNumber } from "../http/parameters.ts";
import { HttpError } from "../http/errors.ts";
import { jsonReply } from "../http/reply.ts";

export const MAX_CHANGES = 10_000;
const MAX_STREAMS = 256;
/** Proxies close a connection that is silent for a minute. */
const HEARTBEAT = 20_000;
const RECHECK = 500;

export async function listChanges(exchange: Exchange): Promise<Response> {
  const { url, service } = exchange;
  const after = numberParameter(url, { name: "after" }) ?? 0;
  const limit = numberParameter(url, { name: "limit", min: 1, max: MAX_CHANGES });
  const changes = await service.archive.changes({ after, limit });
  return jsonReply(exchange, { changes, cursor: changes.at(-1)?.cursor ?? after });
}

let streams = 0;

/** Server-sent events. A slow reader costs no memory: the next changes are read when it has taken the last. */
export async function streamChanges(exchange: Exchange): Promise<Response> {
  const { request, url, service } = exchange;
  const { archive, log } = service;
  const resumed = request.headers.get("last-event-id");
  // A browser that reconnects repeats the address, so the header counts first.
  const asked = resumed
    ? wholeNumber(resumed, { name: "Last-Event-ID" })
    : numberParameter(url, { name: "after" });
  // A cursor from before the index was rebuilt may lie beyond the end, where nothing would ever come.
  const after = Math.min(asked ?? Infinity, (await archive.statistics()).cursor);
  if (service.signal?.aborted) throw new HttpError(503, "The archive is stopping");
  if (streams >= MAX_STREAMS) throw new HttpError(503, `Cannot open another stream: limit is ${MAX_STREAMS}`);

  const encoder = new TextEncoder();
  const ended = new AbortController();
  const { signal } = ended;
  const changes = archive.watch({ after, signal })[Symbol.asyncIterator]();
  let close: () => void;
  let admitted = Date.now();
  /** A stream may outlast its login, and then ends. */
  async function recheck(): Promise<void> {
    if (Math.abs(Date.now() - admitted) < RECHECK) return;
    await admit(exchange, "read", { passive: true }).then(() => admitted = Date.now(), close);
  }
  const body = new ReadableStream<Uint8Array>({
    start(controller) {
      // The id lets a browser that has seen no event yet resume without a gap.
      controller.enqueue(encoder.encode(`retry: 2000\nid: ${after}\n\n`));
      async function beat(): Promise<void> {
        await recheck();
        if (!signal.aborted && controller.desiredSize! > 0) controller.enqueue(encoder.encode(":\n\n"));
      }
      const heartbeat = setInterval(beat, HEARTBEAT);
      close = () => {
        if (!signal.aborted) controller.close();
        ended.abort();
      };
      streams++;
      service.signal?.addEventListener("abort", close);
      signal.addEventListener("abort", () => {
        streams--;
        clearInterval(heartbeat);
        service.signal?.removeEventListener("abort", close);
        changes.return?.().catch(() => {});
      });
    },
    async pull(controller) {
      try {
        const { done, value } = await changes.next();
        await recheck();
        if (done || signal.aborted) return close();
        controller.enqueue(encoder.encode(`id: ${value.cursor}\ndata: ${JSON.stringify(value)}\n\n`));
      } catch (error) {
        if (!signal.aborted) log.error("The change stream failed", { error });
        close();
      }
    },
    cancel: () => ended.abort(),
  });
  return new Response(body, {
    headers: {
      "content-type": "text/event-stream",
      "cache-control": "no-store, no-transform",
      "x-accel-buffering": "no",
    },
  });
}
