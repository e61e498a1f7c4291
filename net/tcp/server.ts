import { fromSystemError, NetError, type NetErrorCode } from "../errors.ts";
import { checkDuration } from "../options.ts";
import { settlesWithin, startTimer } from "../timers.ts";
import type { ServerTlsOptions } from "../tls/options.ts";
import { type Address, formatAddress, plainAddress } from "./address.ts";
import type { Connection, ConnectionOptions } from "./connection.ts";
import { readProxyHeader } from "./proxy_header.ts";
import { type Socket, SocketConnection } from "./socket_connection.ts";
import type { Listener } from "./tcp_listener.ts";

/** Settings that every kind of server has. */
export interface ServerOptions extends ConnectionOptions {
  /** The address to bind. Default `127.0.0.1`; `0.0.0.0` is every IPv4 address, and `::` is every address. */
  hostname?: string;
  /** The port to bind. With 0 the system picks one. */
  port: number;
  /** Turns TLS on. */
  tls?: ServerTlsOptions;
  /**
   * Tells which addresses are balancers. Their connections must begin with a header of the PROXY protocol,
   * whose client then is the `remoteAddress`. Default none.
   */
  isProxy?: (address: Address) => boolean;
  /** A connection that arrives while this many are open is closed at once. Default no limit. */
  maxConnections?: number;
  /** Milliseconds that a new connection has for its handshakes, TLS and the protocol's. Default 10,000. */
  handshakeTimeout?: number;
  /**
   * Hears what handlers throw, failed handshakes, and failures to accept, which have no connection. By
   * default all are printed, except the `NetError`s that any peer can cause.
   */
  onError?: (error: unknown, connection?: Connection) => void;
}

/** What a server knows of one connection. */
export interface Session<State = undefined> {
  /** What the `handshake` option returned. */
  readonly state: State;
  /** Aborts when the server begins to close, or the connection has closed: time to finish. */
  readonly signal: AbortSignal;
}

/** Counters of a server, since it started. */
export interface ServerStats {
  /** Connections whose handshake or handler is running. */
  readonly active: number;
  /** Connections that were let in. */
  readonly accepted: number;
  /** Connections that were turned away by `maxConnections`. */
  readonly rejected: number;
  /** Failed handshakes, handlers and accepts. */
  readonly errors: number;
  /** Bytes read, by open and closed connections. */
  readonly bytesRead: number;
  /** Bytes written, by open and closed connections. */
  readonly bytesWritten: number;
}

/** A listening server. Disposal closes it without the usual wait. */
export interface Server extends AsyncDisposable {
  /** The address that is bound. */
  readonly address: Address;
  /** A snapshot of the connections whose handler is running. */
  readonly connections: Connection[];
  /** A snapshot of the counters. */
  readonly stats: ServerStats;
  /** Resolves when `close` has finished. */
  readonly closed: Promise<void>;
  /**
   * Stops accepting, aborts each session's signal and waits for the handlers. After `timeout` milliseconds
   * (default 5,000) it closes the connections that are left, and gives their handlers one more second.
   */
  close(options?: { timeout?: number }): Promise<void>;
}

interface Settings<State> {
  maxConnections: number;
  handshakeTimeout: number;
  idleTimeout: number;
  /** Puts TLS on a socket. */
  layer: ((socket: Socket) => Socket) | undefined;
  handshake: ((connection: Connection) => Promise<State> | State) | undefined;
  handler: (connection: Connection, session: Session<State>) => Promise<void> | void;
  onError: ServerOptions["onError"];
  isProxy: ServerOptions["isProxy"];
}

interface Running {
  /** False while the handshake runs. */
  serving: boolean;
  /** Ends the handshake, or tells the handler to finish. */
  stop(): void;
}

const CLEANUP_TIME = 1000;
/** No peer causes these. They come from a handler's own attempt to connect or to listen. */
const OWN_FAILURES: readonly NetErrorCode[] = [
  "ADDRESS_IN_USE",
  "ADDRESS_NOT_AVAILABLE",
  "ACCESS_DENIED",
  "HOST_NOT_FOUND",
  "CONNECTION_REFUSED",
  "TOO_MANY_OPEN_FILES",
];

export class SessionServer<State> implements Server {
  readonly address: Address;
  #listener: Listener;
  #settings: Settings<State>;
  #sessions = new Map<SocketConnection, Running>();
  #totals = { accepted: 0, rejected: 0, errors: 0, bytesRead: 0, bytesWritten: 0 };
  #acceptFailing = false;
  /** Set when closing begins. It resolves when the port is free. */
  #closing: Promise<void> | undefined;
  #closed = Promise.withResolvers<void>();

  constructor(listener: Listener, settings: Settings<State>) {
    this.address = plainAddress(listener.address);
    this.#listener = listener;
    this.#settings = settings;
    listener.start((socket) => this.#admit(socket), (cause) => {
      // Once for each run of failures: they come many times a second.
      if (this.#acceptFailing) return;
      this.#acceptFailing = true;
      this.#report(fromSystemError(cause, `accept on ${formatAddress(this.address)}`));
    });
  }

  get connections(): Connection[] {
    return [...this.#sessions].filter(([, { serving }]) => serving).map(([connection]) => connection);
  }

  get stats(): ServerStats {
    const stats = { active: this.#sessions.size, ...this.#totals };
    for (const connection of this.#sessions.keys()) addTraffic(stats, connection);
    return stats;
  }

  get closed(): Promise<void> {
    return this.#closed.promise;
  }

  async close({ timeout = 5000 }: { timeout?: number } = {}): Promise<void> {
    checkDuration("timeout", timeout, { allowZero: true });
    if (!this.#closing) {
      this.#closing = this.#listener.close();
      for (const { stop } of this.#sessions.values()) stop();
      this.#finishIfEmpty();
    }
    if (timeout > 0 && await settlesWithin(this.closed, timeout)) return;
    for (const connection of this.#sessions.keys()) {
      connection.abort("CONNECTION_CLOSED", "the server closed");
    }
    await settlesWithin(this.closed, CLEANUP_TIME);
    this.#closed.resolve();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close({ timeout: 0 });
  }

  #admit(socket: Socket): void {
    this.#acceptFailing = false;
    if (this.#closing || this.#sessions.size >= this.#settings.maxConnections) {
      this.#totals.rejected++;
      return socket.close();
    }
    this.#totals.accepted++;
    this.#serve(socket);
  }

  async #serve(socket: Socket): Promise<void> {
    const connection = new SocketConnection(
      this.#settings.layer?.(socket) ?? socket,
      this.#settings.idleTimeout,
    );
    try {
      const state = await this.#greet(connection, socket);
      if (connection.isClosed) return;
      const session = new AbortController();
      this.#sessions.set(connection, { serving: true, stop: () => session.abort() });
      connection.closed.then(() => session.abort());
      await this.#settings.handler(connection, { state, signal: session.signal });
      // Without TLS's closing alert, a strict peer takes the end for a truncation.
      if (connection.tls) await settlesWithin(connection.closeWrite(), CLEANUP_TIME);
    } catch (error) {
      const causedByClose = error instanceof NetError
        ? error.code === "CONNECTION_CLOSED"
        : error instanceof Error && error.name === "AbortError";
      if (!(this.#closing && causedByClose)) this.#report(error, connection);
    } finally {
      connection.close();
      this.#sessions.delete(connection);
      addTraffic(this.#totals, connection);
      this.#finishIfEmpty();
    }
  }

  /** Settles in time, and when the server closes, even if the handshake waits on something other than the connection. */
  #greet(connection: SocketConnection, socket: Socket): Promise<State> {
    const { handshake, handshakeTimeout, isProxy } = this.#settings;
    const { promise, resolve, reject } = Promise.withResolvers<State>();
    const giveUp = (code: NetErrorCode, reason: string) => {
      reject(new NetError(code, `Cannot serve ${formatAddress(connection.remoteAddress)}: ${reason}`));
      connection.abort(code, reason);
    };
    const stopTimer = startTimer(handshakeTimeout, () => {
      giveUp("TIMEOUT", `the handshake took more than ${handshakeTimeout} ms`);
    });
    const stop = () => giveUp("CONNECTION_CLOSED", "the server closed");
    this.#sessions.set(connection, { serving: false, stop });
    (async () => {
      if (isProxy?.(connection.remoteAddress)) {
        connection.remoteAddress = await readProxyHeader(socket) ?? connection.remoteAddress;
      }
      await connection.secure();
      return handshake?.(connection) as State;
    })().then(resolve, reject);
    return promise.finally(stopTimer);
  }

  #finishIfEmpty(): void {
    if (this.#sessions.size === 0) this.#closing?.then(() => this.#closed.resolve());
  }

  #report(error: unknown, connection?: Connection): void {
    this.#totals.errors++;
    const { onError } = this.#settings;
    const blamesPeer = connection && error instanceof NetError && !OWN_FAILURES.includes(error.code);
    if (onError) (async () => await onError(error, connection))().catch(console.error);
    else if (!blamesPeer) console.error(error);
  }
}

function addTraffic(totals: { bytesRead: number; bytesWritten: number }, { stats }: Connection): void {
  totals.bytesRead += stats.bytesRead;
  totals.bytesWritten += stats.bytesWritten;
}
