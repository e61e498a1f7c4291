import { fromSystemError } from "../errors.ts";
import { checkDuration, checkHandler, checkInteger } from "../options.ts";
import { formatAddress, LOOPBACK, plainAddress } from "./address.ts";
import type { Connection } from "./connection.ts";
import { type Server, type ServerOptions, type Session, SessionServer } from "./server.ts";
import { listenTcp } from "./tcp_listener.ts";

/** Where and how to listen. */
export interface ListenOptions<State = undefined> extends ServerOptions {
  /**
   * A protocol's greeting or login. It runs before the handler, under `handshakeTimeout`, and what it returns
   * is `session.state`. If it throws or closes the connection, the handler does not run.
   */
  handshake?: (connection: Connection) => Promise<State> | State;
}

/**
 * Starts a TCP or TLS server. It runs `handler` for each connection, and closes the connection when the
 * handler settles.
 *
 * @example
 * ```ts
 * import { connect, listen } from "@gantry/net";
 * import assert from "node:assert/strict";
 *
 * await using server = await listen({ port: 0 }, (peer) => peer.readable.pipeTo(peer.writable));
 * using connection = await connect(server.address);
 * await connection.write(new TextEncoder().encode("hello"));
 * await connection.closeWrite();
 * assert.equal(await new Response(connection.readable).text(), "hello");
 * ```
 */
export async function listen<State = undefined>(
  options: ListenOptions<State>,
  handler: (connection: Connection, session: Session<State>) => Promise<void> | void,
): Promise<Server> {
  checkHandler(handler);
  const { hostname = LOOPBACK, tls, noDelay = true, keepAlive = false, handshake, onError, isProxy } =
    options;
  const address = plainAddress({ hostname, port: checkInteger("port", options.port, { max: 65535 }) });
  const limits = {
    maxConnections: checkInteger("maxConnections", options.maxConnections ?? Infinity, { min: 1 }),
    handshakeTimeout: checkDuration("handshakeTimeout", options.handshakeTimeout ?? 10_000),
    idleTimeout: checkDuration("idleTimeout", options.idleTimeout ?? Infinity),
  };
  try {
    const layer = tls && (await import("../tls/server.ts")).serverLayer(tls);
    const listener = listenTcp(address, { noDelay, keepAlive });
    return new SessionServer(listener, { ...limits, layer, handshake, handler, onError, isProxy });
  } catch (cause) {
    throw fromSystemError(cause, `listen on ${formatAddress(address)}`);
  }
}
