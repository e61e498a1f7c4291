import { fromSystemError, NetError } from "../errors.ts";
import { SlabBuffer } from "../framing/slab_buffer.ts";
import { startTimer } from "../timers.ts";
import type { TlsInfo } from "../tls/options.ts";
import { type Address, formatAddress, plainAddress } from "./address.ts";
import type { Connection, ConnectionStats } from "./connection.ts";

/** The part of `Deno.Conn` that a connection needs. `close` must reject pending calls. */
export interface Socket {
  readonly localAddr: Address;
  readonly remoteAddr: Address;
  readonly tls?: TlsInfo;
  /** A TLS socket is of no use until this has resolved. */
  secure?(): Promise<void>;
  read(buffer: Uint8Array): Promise<number | null>;
  /** May take only some of the bytes. */
  write(bytes: Uint8Array): Promise<number>;
  closeWrite(): Promise<void>;
  close(): void;
}

/** Idleness is sampled, so that reads and writes need no clock. A timeout is late by at most one part in this. */
const IDLE_SAMPLES = 8;

let lastId = 0;

/** Adds whole and ordered writes, coded errors, counters, streams and the idle timeout to a socket. */
export class SocketConnection implements Connection {
  readonly id: number = ++lastId;
  readonly localAddress: Address;
  remoteAddress: Address;
  #socket: Socket;
  #closed = Promise.withResolvers<void>();
  #closeReason: { code: NetError["code"]; text: string } | undefined;
  #bytesRead = 0;
  #bytesWritten = 0;
  #bytesQueued = 0;
  #readEnded = false;
  #writeEnded = false;
  #writeError: Error | undefined;
  #closingWrite: Promise<void> | undefined;
  /** Resolves when the newest write has settled. Undefined while none is running. */
  #lastWrite: Promise<void> | undefined;
  #readable: ReadableStream<Uint8Array> | undefined;
  #writable: WritableStream<Uint8Array> | undefined;
  #stopIdleTimer: (() => void) | undefined;

  constructor(socket: Socket, idleTimeout = Infinity) {
    this.#socket = socket;
    this.localAddress = plainAddress(socket.localAddr);
    this.remoteAddress = plainAddress(socket.remoteAddr);
    if (idleTimeout !== Infinity) this.#watchIdle(idleTimeout, 0);
  }

  get closed(): Promise<void> {
    return this.#closed.promise;
  }

  get tls(): TlsInfo | undefined {
    return this.#socket.tls;
  }

  /** Whether `close` or `abort` has run. */
  get isClosed(): boolean {
    return this.#closeReason !== undefined;
  }

  get stats(): ConnectionStats {
    return { bytesRead: this.#bytesRead, bytesWritten: this.#bytesWritten, bytesQueued: this.#bytesQueued };
  }

  get readable(): ReadableStream<Uint8Array> {
    if (this.#readable) return this.#readable;
    const buffer = new SlabBuffer();
    return this.#readable = new ReadableStream<Uint8Array>({
      pull: async (controller) => {
        const count = await this.read(buffer.room());
        if (count === null) return controller.close();
        buffer.commit(count);
        // A chunk of its own: consumers of streams may transfer or detach what they are given.
        controller.enqueue(buffer.bytes.slice(buffer.start, buffer.end));
        buffer.start = buffer.end;
      },
      cancel: () => this.close(),
    }, { highWaterMark: 0 });
  }

  get writable(): WritableStream<Uint8Array> {
    return this.#writable ??= new WritableStream<Uint8Array>({
      // Unlike the abort callback, the signal does not wait for a write that a stalled peer holds up.
      start: (controller) => controller.signal.addEventListener("abort", () => this.close()),
      write: (chunk) => this.write(chunk),
      close: () => this.closeWrite(),
    });
  }

  /** Completes the TLS handshake, if there is one. */
  async secure(): Promise<void> {
    try {
      await this.#socket.secure?.();
    } catch (cause) {
      throw this.#explain("secure the connection with", cause);
    }
  }

  async read(buffer: Uint8Array): Promise<number | null> {
    if (this.#readEnded) return null;
    if (this.#closeReason) throw this.#explain("read from");
    checkBytes(buffer);
    let count;
    try {
      count = await this.#socket.read(buffer);
    } catch (cause) {
      const error = this.#explain("read from", cause);
      this.close();
      throw error;
    }
    if (count !== null) this.#bytesRead += count;
    else {
      this.#readEnded = true;
      if (this.#writeEnded) this.close();
    }
    return count;
  }

  async write(bytes: Uint8Array): Promise<void> {
    checkBytes(bytes);
    if (this.#closingWrite) {
      const peer = formatAddress(this.remoteAddress);
      throw new NetError("CONNECTION_CLOSED", `Cannot write to ${peer}: this end has finished writing`);
    }
    const previous = this.#lastWrite;
    const turn = Promise.withResolvers<void>();
    this.#lastWrite = turn.promise;
    let left = bytes.length;
    this.#bytesQueued += left;
    try {
      if (previous) await previous;
      if (this.#closeReason || this.#writeError) throw this.#writeError;
      while (left > 0) {
        if (bytes.length < left) throw new TypeError("the buffer was detached during the write");
        const count = await this.#socket.write(left === bytes.length ? bytes : bytes.subarray(-left));
        left -= count;
        this.#bytesQueued -= count;
        this.#bytesWritten += count;
      }
    } catch (cause) {
      this.#bytesQueued -= left;
      // Reading stays open: what the peer sent before it left often says why.
      this.#endWriting(this.#writeError ??= this.#explain("write to", cause));
    } finally {
      if (this.#lastWrite === turn.promise) this.#lastWrite = undefined;
      turn.resolve();
    }
  }

  closeWrite(): Promise<void> {
    return this.#closingWrite ??= (async () => {
      await this.#lastWrite;
      // A peer that has gone needs no telling, and a write that failed has reported it.
      await this.#socket.closeWrite().catch(() => {});
      this.#endWriting();
    })();
  }

  close(): void {
    this.abort("CONNECTION_CLOSED", "the connection is closed");
  }

  /** Closes, and gives pending and later calls this code and reason. */
  abort(code: NetError["code"], text: string): void {
    if (this.#closeReason) return;
    this.#closeReason = { code, text };
    this.#stopIdleTimer?.();
    this.#socket.close();
    this.#closed.resolve();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    this.close();
    return this.closed;
  }

  #endWriting(error?: Error): void {
    this.#writeEnded = true;
    if (this.#readEnded) this.close();
    if (error) throw error;
  }

  #explain(verb: string, cause?: unknown): Error {
    const action = `${verb} ${formatAddress(this.remoteAddress)}`;
    if (!this.#closeReason) return fromSystemError(cause, action);
    return new NetError(this.#closeReason.code, `Cannot ${action}: ${this.#closeReason.text}`);
  }

  #watchIdle(timeout: number, quietSamples: number): void {
    const before = this.#bytesRead + this.#bytesWritten;
    this.#stopIdleTimer = startTimer(timeout / IDLE_SAMPLES, () => {
      if (this.#bytesRead + this.#bytesWritten !== before) this.#watchIdle(timeout, 0);
      else if (quietSamples + 1 < IDLE_SAMPLES) this.#watchIdle(timeout, quietSamples + 1);
      else this.abort("TIMEOUT", `the connection was idle for ${timeout} ms`);
    });
  }
}

function checkBytes(bytes: Uint8Array): void {
  if (bytes instanceof Uint8Array) return;
  throw new TypeError(`Cannot use a buffer of type ${typeof bytes}: it must be a Uint8Array`);
}
