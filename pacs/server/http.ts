import type { Address } from "@gantry/net";
import type { Archive } from "../archive/archive.ts";
import { serviceHandler } from "../web/handler.ts";
import { isLoopback } from "../web/http/origins.ts";
import type { ServiceOptions } from "../web/options.ts";
import { addressMatcher } from "./addresses.ts";

export interface HttpListener {
  address: Address;
  /** Refuses new requests, ends live streams, and gives the others `timeout` ms. A second call may shorten that. */
  close(timeout: number): Promise<void>;
}

export interface HttpOptions extends ServiceOptions, Address {
  trustedProxies?: readonly string[];
  https?: Deno.TlsCertifiedKeyPem;
}

/** How long clients have to take what is left, once no request is at work. */
const LINGER = 250;

export function listenHttp(
  archive: Archive,
  { trustedProxies = [], https, ...options }: HttpOptions,
): HttpListener {
  const stopping = new AbortController();
  const cut = new AbortController();
  const overdue = Promise.withResolvers<void>();
  const handler = serviceHandler(archive, {
    ...options,
    signal: stopping.signal,
    isProxy: trustedProxies.length ? addressMatcher(trustedProxies) : undefined,
    isExposed: () => !local,
  });
  const running = new Set<Promise<unknown>>();
  const live = new WeakSet<Promise<unknown>>();
  const server: Deno.HttpServer<Deno.NetAddr> = Deno.serve(
    { hostname: options.hostname, port: options.port, ...https, signal: cut.signal, onListen() {} },
    async (request, info) => {
      if (stopping.signal.aborted) return await handler(request, info);
      const done: Promise<unknown> = info.completed.catch(() => {}).then(() => running.delete(done));
      running.add(done);
      const response = await handler(request, info);
      if (response.headers.get("content-type") === "text/event-stream") live.add(done);
      return response;
    },
  );
  const local: boolean = isLoopback(server.addr.hostname);

  // Deno's `shutdown` breaks the uploads that are under way, and cannot be cut short. So it comes last.
  async function drain(): Promise<void> {
    stopping.abort();
    await Promise.race([Promise.all([...running].filter((done) => !live.has(done))), overdue.promise]);
    const linger = setTimeout(overdue.resolve, LINGER);
    await Promise.race([Promise.all(running), overdue.promise]);
    if (running.size > 0) cut.abort();
    // It may wait for a client that is slow to take its last bytes.
    await Promise.race([running.size > 0 ? server.finished : server.shutdown(), overdue.promise]);
    clearTimeout(linger);
    server.unref();
  }
  let closed: Promise<void> | undefined;
  return {
    address: { hostname: server.addr.hostname, port: server.addr.port },
    async close(timeout) {
      const timer = setTimeout(overdue.resolve, timeout);
      await (closed ??= drain());
      clearTimeout(timer);
    },
  };
}
