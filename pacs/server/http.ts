import { once } from "node:events";
import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import type { AddressInfo, Socket } from "node:net";
import type { Address } from "@gantry/net";
import type { Archive } from "../archive/archive.ts";
import { serviceHandler } from "../web/handler.ts";
import { errorResponse, HttpError } from "../web/http/errors.ts";
import { isLoopback } from "../web/http/origins.ts";
import type { ServiceOptions } from "../web/options.ts";
import { addressMatcher } from "./addresses.ts";
import { isLive, sendResponse, toRequest } from "./http_bridge.ts";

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
/** How long requests have to end, once their connections are cut. */
const UNWINDING = 2000;
/** Beside those of requests at work: live streams, and connections that are idle or have not asked yet. */
const SPARE_CONNECTIONS = 1024;
const HEAD_SECONDS = 30;
/** Room for the longest address that the handler takes. */
const MAX_HEAD_SIZE = 64 << 10;
const MAX_PIPELINED = 32;

async function makeServer({ https, idleSeconds = 120, maxRequests = 1024 }: HttpOptions): Promise<Server> {
  const headersTimeout = Math.min(idleSeconds, HEAD_SECONDS) * 1000;
  const limits = {
    headersTimeout,
    // An upload may take hours, as long as it moves.
    requestTimeout: 0,
    keepAliveTimeout: idleSeconds * 1000,
    connectionsCheckingInterval: headersTimeout / 2,
    maxHeaderSize: MAX_HEAD_SIZE,
  };
  const server = https
    ? (await import("node:https")).createServer({ ...limits, ...https, handshakeTimeout: headersTimeout })
    : createServer(limits);
  server.maxConnections = maxRequests + SPARE_CONNECTIONS;
  // A second later than the handler gives up on a reply, so that it is the handler that logs why.
  server.timeout = (idleSeconds + 1) * 1000;
  return server;
}

export async function listenHttp(archive: Archive, options: HttpOptions): Promise<HttpListener> {
  const { hostname, port, trustedProxies = [], log } = options;
  const stopping = new AbortController();
  let exposed = true;
  const handler = serviceHandler(archive, {
    ...options,
    signal: stopping.signal,
    isProxy: trustedProxies.length ? addressMatcher(trustedProxies) : undefined,
    isExposed: () => exposed,
  });
  /** The answers that are under way, and those of them that end only when they are told to. */
  const running = new Map<ServerResponse, Promise<void>>();
  const live = new WeakSet<ServerResponse>();
  const pipelines = new WeakMap<Socket, Promise<void>[]>();
  const sockets = new Set<Socket>();

  async function answer(incoming: IncomingMessage, outgoing: ServerResponse): Promise<void> {
    const { socket } = incoming;
    if (socket.destroyed) return;
    // Silence is the client's fault only while it has something to take. The handler limits that of an upload.
    outgoing.on("timeout", () => outgoing.writableLength > 0 && socket.destroy());
    let responding: Response | Promise<Response>;
    try {
      const remoteAddr = {
        transport: "tcp",
        hostname: socket.remoteAddress!,
        port: socket.remotePort!,
      } as const;
      // Without an address the caller has gone, and must not pass for one on this machine.
      if (!remoteAddr.hostname) return void socket.destroy();
      responding = handler(toRequest(incoming, outgoing), { remoteAddr });
    } catch {
      responding = errorResponse(
        new HttpError(400, "Cannot read the request: its method, Host or path is not valid"),
      );
    }
    const response = await responding;
    if (isLive(response)) live.add(outgoing);
    await sendResponse(response, outgoing);
  }

  function onRequest(incoming: IncomingMessage, outgoing: ServerResponse): void {
    const { socket } = incoming;
    const pipeline = pipelines.get(socket) ?? pipelines.set(socket, []).get(socket)!;
    if (pipeline.length >= MAX_PIPELINED) return void socket.destroy();
    const start = () => answer(incoming, outgoing);
    const done = (pipeline.at(-1)?.then(start) ?? start()).then(() => {
      pipeline.shift();
      running.delete(outgoing);
    });
    pipeline.push(done);
    running.set(outgoing, done);
  }

  const server = (await makeServer(options)).on("request", onRequest).on("checkContinue", onRequest);
  server.on("connection", (socket) => sockets.add(socket.once("close", () => sockets.delete(socket))));
  await once(server.listen({ host: hostname, port, backlog: 4096 }), "listening");
  server.on("error", (error) => log?.error("Cannot accept an HTTP connection", { error }));
  const address = server.address() as AddressInfo;
  exposed = !isLoopback(address.address);

  async function answered(limit: number, ...sooner: Promise<void>[]): Promise<void> {
    const expired = Promise.withResolvers<void>();
    const timer = setTimeout(expired.resolve, limit);
    await Promise.race([Promise.all(running.values()), expired.promise, ...sooner]);
    clearTimeout(timer);
  }

  const overdue = Promise.withResolvers<void>();
  // It listens until the end, so that a balancer's health check is told 503.
  async function drain(): Promise<void> {
    stopping.abort();
    const finite = [...running].filter(([outgoing]) => !live.has(outgoing)).map(([, done]) => done);
    await Promise.race([Promise.all(finite), overdue.promise]);
    await answered(LINGER, overdue.promise);
    const ended = once(server.close(), "close");
    for (const socket of sockets) socket.destroy();
    // Those that were cut off still have their refusals to record.
    await Promise.all([ended, answered(UNWINDING)]);
  }
  let closed: Promise<void> | undefined;
  return {
    address: { hostname: address.address, port: address.port },
    async close(timeout) {
      const timer = setTimeout(overdue.resolve, timeout);
      await (closed ??= drain());
      clearTimeout(timer);
    },
  };
}
