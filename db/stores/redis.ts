/**
 * Redis, as a thin layer over its official client, with this module's lifecycle and error codes.
 *
 * ```ts ignore
 * import { connectRedis } from "@gantry/db/redis";
 *
 * await using redis = await connectRedis("redis://localhost:6379");
 * await redis.set("session:7", "Ada", { ttl: 60_000 });
 * console.log(await redis.get("session:7"));
 * ```
 *
 * @module
 */
import { Buffer } from "node:buffer";
import { createClient, ErrorReply, MultiErrorReply, RESP_TYPES } from "npm:@redis/client@^6.4.0";
import { badAddress } from "../address.ts";
import { DbError, type DbErrorCode, messageOf, wholeNumber } from "../errors.ts";
import { serverCheck } from "../server_check.ts";
import type { QueryOptions } from "../types.ts";
import { parseInteger } from "../values.ts";
import { within } from "../waiting.ts";
import { Lifecycle, type Store } from "./lifecycle.ts";

export type { Store };

/** Options of {@linkcode connectRedis}. */
export interface RedisOptions {
  /** How many milliseconds connecting may take. Default: 10000. */
  connectTimeout?: number;
  /** For `rediss://`: an authority to trust, and a client's certificate and key, as PEM text. */
  tls?: { ca?: string; cert?: string; key?: string };
}

/** How to set a key. */
export interface SetOptions {
  /** After how many milliseconds the key expires. Default: never. */
  ttl?: number;
  /** Sets it only if it does not exist. */
  ifAbsent?: boolean;
}

/** One operation of a batch. */
export type RedisOperation =
  | { op: "get"; key: string }
  | ({ op: "set"; key: string; value: string | Uint8Array } & SetOptions)
  | { op: "delete"; key: string };

/** A connection to Redis, for any number of concurrent callers. It connects again when it has been lost. */
export interface RedisStore extends Store {
  /** A key's value as text, if it has one. */
  get(key: string, options?: QueryOptions): Promise<string | undefined>;
  /** A key's value as bytes, if it has one. */
  getBytes(key: string, options?: QueryOptions): Promise<Uint8Array | undefined>;
  /** Sets a key, and tells whether it did. */
  set(key: string, value: string | Uint8Array, options?: SetOptions & QueryOptions): Promise<boolean>;
  /** Deletes keys, and tells how many existed. */
  delete(keys: string | readonly string[], options?: QueryOptions): Promise<number>;
  /** The keys that start with `prefix`, which is taken literally, or match a glob. A key may come twice. */
  scan(
    options?: ({ prefix?: string; match?: never } | { match: string; prefix?: never }) & QueryOptions,
  ): AsyncIterableIterator<string>;
  /** Runs operations all or none, with no one else's among them. A get gives its text, the others a boolean. */
  batch(
    operations: readonly RedisOperation[],
    options?: QueryOptions,
  ): Promise<(string | boolean | undefined)[]>;
  /** Any other command that neither blocks nor changes the state of the connection: `["INCR", "hits"]`. */
  command(words: readonly (string | Uint8Array)[], options?: QueryOptions): Promise<unknown>;
}

const CODES: [RegExp, DbErrorCode][] = [
  [/^(NOAUTH|WRONGPASS|NOPERM|ERR AUTH)/, "ACCESS_DENIED"],
  [/^(WRONGTYPE|ERR value is not|ERR invalid expire)/, "INVALID_VALUE"],
  [/^READONLY/, "READ_ONLY"],
  [/^OOM/, "DISK_FULL"],
  [/^MISCONF/, "IO"],
  [/^(BUSY|LOADING|TRYAGAIN) /, "BUSY"],
  [/^ERR (unknown|syntax|wrong number)/, "SYNTAX"],
];

// These would take over the connection that every caller shares, or hand one caller another's reply.
const TAKES_OVER =
  /^(?:multi|exec|discard|watch|select|auth|[ps]?(?:un)?subscribe|monitor|p?sync|reset|quit|hello|client reply)(?: |$)/i;

const BYTES = { [RESP_TYPES.BLOB_STRING]: Buffer };
// The client rounds an integer past 2^53. With every text read as bytes, a string is an integer's digits.
const EXACT = { ...BYTES, [RESP_TYPES.SIMPLE_STRING]: Buffer, [RESP_TYPES.NUMBER]: String };

function fromExact(reply: unknown): unknown {
  if (Array.isArray(reply)) return reply.map(fromExact);
  if (typeof reply === "string") return parseInteger(reply);
  return reply instanceof Buffer ? reply.toString() : reply;
}

function translate(error: unknown): DbError {
  const cause = error instanceof MultiErrorReply ? error.errors().next().value : error;
  const message = messageOf(cause);
  if (!(cause instanceof ErrorReply)) {
    return new DbError("CONNECTION_LOST", `Cannot reach Redis any more: ${message}`, { cause });
  }
  const reason = message.replace(/^EXECABORT .*?because of: /, "");
  const code = CODES.find(([pattern]) => pattern.test(reason))?.[1] ?? "UNKNOWN";
  return new DbError(code, message, { cause, nativeCode: reason.split(" ")[0] });
}

function word(value: unknown): string | Buffer {
  if (typeof value === "string") return value;
  if (value instanceof Uint8Array) return Buffer.from(value.buffer, value.byteOffset, value.byteLength);
  throw new DbError(
    "INVALID_VALUE",
    `Cannot send a value of type ${typeof value}: give a string or a Uint8Array`,
  );
}

function setWords(
  key: string,
  value: string | Uint8Array,
  { ttl, ifAbsent }: SetOptions,
): (string | Buffer)[] {
  // Redis would find this out only halfway through a batch, which it cannot undo.
  if (ttl !== undefined && !(Number.isSafeInteger(ttl) && ttl > 0)) {
    throw new DbError(
      "INVALID_VALUE",
      `Cannot use ttl ${ttl}: give a whole number of milliseconds above zero`,
    );
  }
  return ["SET", word(key), word(value), ...ttl ? ["PX", `${ttl}`] : [], ...ifAbsent ? ["NX"] : []];
}

function batchWords(operation: RedisOperation): (string | Buffer)[] {
  // Unlike GET, MGET cannot fail on a key of another type.
  if (operation.op === "get") return ["MGET", word(operation.key)];
  if (operation.op === "delete") return ["DEL", word(operation.key)];
  if (operation.op === "set") return setWords(operation.key, operation.value, operation);
  throw new DbError("MISUSE", "Cannot run the batch: each op must be get, set or delete");
}

function commandWords(words: readonly (string | Uint8Array)[]): (string | Buffer)[] {
  if (!Array.isArray(words) || words.length === 0) {
    throw new DbError("MISUSE", 'Cannot send the command: give its words, such as ["INCR", "hits"]');
  }
  const checked = words.map(word);
  if (!TAKES_OVER.test(checked.slice(0, 2).join(" "))) return checked;
  throw new DbError(
    "MISUSE",
    `Cannot send ${checked[0]}: the connection is shared; use batch() for a transaction`,
  );
}

/** Connects to `redis://user:password@host:port/database`, or `rediss://` for TLS. */
export async function connectRedis(url: string, options: RedisOptions = {}): Promise<RedisStore> {
  const connectTimeout = wholeNumber("connectTimeout", options.connectTimeout ?? 10_000, 1);
  const address = URL.parse(url);
  if (!address || !["redis:", "rediss:"].includes(address.protocol) || !/^\/?\d*$/.test(address.pathname)) {
    throw badAddress("the form is redis://user:password@host:port/number, or rediss:// for TLS");
  }
  if (options.tls && address.protocol !== "rediss:") throw badAddress("the tls option needs rediss://");
  const tls = { ...options.tls, tls: true as const, checkServerIdentity: serverCheck(options.tls?.ca) };

  async function open() {
    // The client's own reconnection would hold commands back without a bound.
    const socket = { connectTimeout, reconnectStrategy: false as const };
    const client = createClient({
      url,
      RESP: 2,
      socket: address!.protocol === "rediss:" ? { ...socket, ...tls } : socket,
      commandOptions: { timeout: undefined },
    });
    // Each failure also rejects the commands that it concerns.
    client.on("error", () => {});
    try {
      if (!await within(connectTimeout, client.connect().then(() => client.ping()))) {
        throw new Error(`no answer within ${connectTimeout} ms`);
      }
      return client;
    } catch (cause) {
      if (client.isOpen) client.destroy();
      const denied = cause instanceof Deno.errors.NotCapable || translate(cause).code === "ACCESS_DENIED";
      const code = denied ? "ACCESS_DENIED" : "CANNOT_CONNECT";
      throw new DbError(code, `Cannot connect to Redis at ${address!.host}: ${messageOf(cause)}`, { cause });
    }
  }

  let client = await open();
  let reopening: Promise<typeof client> | undefined;
  const ready = () =>
    client.isReady
      ? client
      : reopening ??= open().then((fresh) => client = fresh).finally(() => reopening = undefined);
  const lifecycle = new Lifecycle({
    translate,
    async disconnect() {
      await reopening?.catch(() => {});
      if (client.isOpen) client.destroy();
    },
  });
  const send = <T>(
    words: () => (string | Buffer)[],
    options?: QueryOptions & { typeMapping?: typeof BYTES },
  ) =>
    lifecycle.run(async () => {
      const checked = words();
      const connected = await ready();
      options?.signal?.throwIfAborted();
      return await connected.sendCommand<T>(checked, { typeMapping: options?.typeMapping });
    }, options);

  return {
    get: async (key, options) => await send<string | null>(() => ["GET", word(key)], options) ?? undefined,
    async getBytes(key, options) {
      const bytes = await send<Buffer | null>(() => ["GET", word(key)], { ...options, typeMapping: BYTES });
      return bytes ? new Uint8Array(bytes) : undefined;
    },
    set: async (key, value, options = {}) =>
      await send(() => setWords(key, value, options), options) !== null,
    async delete(keys, options) {
      const list = [keys].flat();
      return list.length === 0 ? 0 : await send<number>(() => ["DEL", ...list.map(word)], options);
    },
    async *scan({ prefix = "", match = `${prefix.replace(/[*?[\]\\]/g, "\\$&")}*`, signal } = {}) {
      let cursor = "0";
      do {
        const words = ["SCAN", cursor, "MATCH", word(match), "COUNT", "1000"];
        const [next, keys] = await send<[string, string[]]>(() => words, { signal });
        yield* keys;
        cursor = next;
      } while (cursor !== "0");
    },
    batch: (operations, options) =>
      lifecycle.run(async () => {
        const commands = operations.map(batchWords);
        const multi = (await ready()).multi();
        options?.signal?.throwIfAborted();
        for (const words of commands) multi.addCommand(words);
        const replies: unknown[] = await multi.exec();
        return replies.map((reply) => Array.isArray(reply) ? reply[0] ?? undefined : Boolean(reply));
      }, options),
    command: async (words, options) =>
      fromExact(await send(() => commandWords(words), { ...options, typeMapping: EXACT })),
    ping: async (options) => void await send(() => ["PING"], options),
    close: (options) => lifecycle.close(options),
    [Symbol.asyncDispose]: () => lifecycle.close(),
  };
}
