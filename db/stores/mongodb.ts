/**
 * MongoDB, as a thin layer over its official driver, with this module's lifecycle and error codes.
 * Filters and updates are MongoDB's own.
 *
 * ```ts ignore
 * import { connectMongo } from "@gantry/db/mongodb";
 *
 * await using mongo = await connectMongo("mongodb://localhost:27017/app");
 * const contacts = mongo.collection<{ name: string; age: number }>("contacts");
 * await contacts.insert([{ name: "Ada", age: 36 }]);
 * console.log(await contacts.find({ age: { $gte: 18 } }));
 * ```
 *
 * @experimental It is tested on a server that speaks MongoDB's wire protocol, and not on MongoDB itself.
 * @module
 */
import {
  BSON,
  type Collection,
  type Document,
  MongoClient,
  type MongoClientOptions,
  MongoError,
  MongoNetworkError,
  MongoServerError,
} from "npm:mongodb@^7.10.1";
import { badAddress } from "../address.ts";
import { DbError, type DbErrorCode, inContext, messageOf, wholeNumber } from "../errors.ts";
import { serverCheck } from "../server_check.ts";
import type { QueryOptions } from "../types.ts";
import { Lifecycle, type Store } from "./lifecycle.ts";

export type { Store };

/** Options of {@linkcode connectMongo}. The driver's others go in the URL. */
export interface MongoOptions {
  /** The most connections to have open to each server. Default: 10. */
  poolSize?: number;
  /** How many milliseconds a call waits for a free connection before POOL_TIMEOUT. Default: 30000. */
  acquireTimeout?: number;
  /** How many milliseconds finding a server and connecting may take. Default: 10000. */
  connectTimeout?: number;
}

/** A filter or an update, in MongoDB's query language. */
export type MongoExpression = Record<string, unknown>;

/** Options of a search. */
export interface MongoFindOptions extends QueryOptions {
  /** Fields, the most significant first. */
  sort?: Record<string, 1 | -1>;
  /** The fields to return, or to leave out. */
  projection?: Record<string, 0 | 1>;
  /** The most documents to return. */
  limit?: number;
  /** How many documents to skip. */
  skip?: number;
}

/** An index of a collection. */
export interface MongoIndex {
  /** Its name. */
  name: string;
  /** Its fields, each with a direction or a kind. */
  keys: Record<string, number | string>;
  /** Whether it refuses duplicates. */
  unique: boolean;
}

/** The documents of one collection. */
export interface MongoCollection<T> {
  /** Inserts documents in order, and returns their ids. Those before a failure stay. */
  insert(documents: readonly T[], options?: QueryOptions): Promise<unknown[]>;
  /** The matching documents. */
  find(filter?: MongoExpression, options?: MongoFindOptions): Promise<(T & { _id: unknown })[]>;
  /** The matching documents, read as they are wanted. */
  stream(filter?: MongoExpression, options?: MongoFindOptions): AsyncIterableIterator<T & { _id: unknown }>;
  /** How many documents match. */
  count(filter?: MongoExpression, options?: QueryOptions): Promise<number>;
  /** Updates every matching document, and tells how many matched or were inserted. */
  update(
    filter: MongoExpression,
    update: MongoExpression,
    options?: QueryOptions & { upsert?: boolean },
  ): Promise<{ changes: number }>;
  /** Deletes every matching document. */
  delete(filter: MongoExpression, options?: QueryOptions): Promise<{ changes: number }>;
  /** Creates an index unless it exists, and returns its name. */
  createIndex(
    keys: Record<string, 1 | -1>,
    options?: QueryOptions & { name?: string; unique?: boolean },
  ): Promise<string>;
  /** Drops an index. */
  dropIndex(name: string, options?: QueryOptions): Promise<void>;
  /** Its indexes. */
  indexes(options?: QueryOptions): Promise<MongoIndex[]>;
}

/** The database that the URL names, for any number of concurrent callers. */
export interface MongoStore extends Store {
  /** A collection, which MongoDB creates at its first write. */
  collection<T extends object = Record<string, unknown>>(name: string): MongoCollection<T>;
}

// mongodb.com/docs/manual/reference/error-codes
const CODES: Record<string, DbErrorCode> = {
  2: "INVALID_VALUE",
  9: "SYNTAX",
  13: "ACCESS_DENIED",
  14: "INVALID_VALUE",
  18: "ACCESS_DENIED",
  24: "BUSY",
  26: "NO_SUCH_TABLE",
  48: "ALREADY_EXISTS",
  50: "CANCELLED",
  85: "ALREADY_EXISTS",
  86: "ALREADY_EXISTS",
  91: "CONNECTION_LOST",
  112: "SERIALIZATION",
  121: "CHECK",
  10107: "READ_ONLY",
  11000: "UNIQUE",
  11600: "CONNECTION_LOST",
  14031: "DISK_FULL",
  MongoServerSelectionError: "CANNOT_CONNECT",
  MongoWaitQueueTimeoutError: "POOL_TIMEOUT",
  MongoInvalidArgumentError: "MISUSE",
};

function translate(cause: unknown): DbError {
  // A bulk write wraps whatever stopped it, a lost connection too.
  const inner = cause instanceof MongoServerError && cause.errorResponse instanceof MongoError
    ? cause.errorResponse
    : cause;
  const nativeCode = inner instanceof MongoServerError ? inner.code : undefined;
  const code = inner instanceof MongoNetworkError
    ? "CONNECTION_LOST"
    : BSON.BSONError.isBSONError(inner)
    ? "INVALID_VALUE"
    : CODES[nativeCode ?? (inner as Error).name] ?? "UNKNOWN";
  return new DbError(code, messageOf(cause), { cause, nativeCode });
}

function createClient(url: string, settings: MongoClientOptions): MongoClient {
  try {
    return new MongoClient(url, settings);
  } catch (error) {
    if (error instanceof Deno.errors.NotCapable) {
      throw inContext("Cannot connect to MongoDB", error, "ACCESS_DENIED");
    }
    // The driver's message may quote the password.
    throw badAddress("the form is mongodb://user:password@host:port/database?option=value");
  }
}

/** Our check of the server, as far as the URL asks for one. The client that has parsed it never connects. */
async function tlsSettings({ options }: MongoClient): Promise<MongoClientOptions> {
  const { tls, tlsCAFile, rejectUnauthorized, checkServerIdentity } = options;
  if (!tls || rejectUnauthorized === false) return {};
  const ca = tlsCAFile && await Deno.readTextFile(tlsCAFile).catch((error) => {
    throw inContext(`Cannot read ${tlsCAFile}`, error, "CANNOT_CONNECT");
  });
  // The driver has a function of its own only for tlsAllowInvalidHostnames.
  return { ...ca && { ca }, checkServerIdentity: serverCheck(ca, { verifyName: !checkServerIdentity }) };
}

/** Connects to `mongodb://user:password@host:port/database`, or `mongodb+srv://`. */
export async function connectMongo(url: string, options: MongoOptions = {}): Promise<MongoStore> {
  const connectTimeout = wholeNumber("connectTimeout", options.connectTimeout ?? 10_000, 1);
  const settings = {
    maxPoolSize: wholeNumber("poolSize", options.poolSize ?? 10, 1),
    waitQueueTimeoutMS: wholeNumber("acquireTimeout", options.acquireTimeout ?? 30_000, 1),
    connectTimeoutMS: connectTimeout,
    serverSelectionTimeoutMS: connectTimeout,
    useBigInt64: true,
  };
  const client = createClient(url, { ...settings, ...await tlsSettings(createClient(url, settings)) });
  const db = client.db();
  try {
    await db.command({ ping: 1 });
  } catch (cause) {
    await client.close();
    const code = translate(cause).code === "ACCESS_DENIED" ? "ACCESS_DENIED" : "CANNOT_CONNECT";
    throw new DbError(code, `Cannot connect to MongoDB: ${messageOf(cause)}`, { cause });
  }
  const lifecycle = new Lifecycle({ translate, disconnect: () => client.close() });
  return {
    collection: <T>(name: string) => wrap(db.collection(name), lifecycle) as MongoCollection<T>,
    ping: async (options) => void await lifecycle.run(() => db.command({ ping: 1 }), options),
    close: (options) => lifecycle.close(options),
    [Symbol.asyncDispose]: () => lifecycle.close(),
  };
}

// The driver sends undefined as null, which matches every document that lacks the field.
function defined<T>(filter: T): T {
  if (typeof filter !== "object" || filter === null) return filter;
  if (!Array.isArray(filter) && Object.getPrototypeOf(filter) !== Object.prototype) return filter;
  for (const [key, value] of Object.entries(filter)) {
    if (defined(value) !== undefined) continue;
    throw new DbError("INVALID_VALUE", `Cannot filter by ${JSON.stringify(key)}: it is undefined; use null`);
  }
  return filter;
}

// The driver takes a missing filter for "every document".
function required(filter: MongoExpression): MongoExpression {
  if (typeof filter === "object" && filter !== null) return defined(filter);
  throw new DbError("MISUSE", "Cannot change documents without a filter: for all of them, give {}");
}

function wrap(collection: Collection, lifecycle: Lifecycle): MongoCollection<Document> {
  // To MongoDB a limit of 0 means none.
  const cursor = (filter: Document, { sort, projection, limit, skip }: MongoFindOptions) =>
    collection.find(limit === 0 ? { _id: { $in: [] } } : defined(filter), { sort, projection, limit, skip });
  return {
    insert: (documents, options) =>
      lifecycle.run(async () => {
        if (documents.length === 0) return [];
        // The driver writes an _id into what it is given.
        const { insertedIds } = await collection.insertMany(documents.map((document) => ({ ...document })));
        return Object.values(insertedIds);
      }, options),
    find: (filter = {}, options = {}) => lifecycle.run(() => cursor(filter, options).toArray(), options),
    async *stream(filter = {}, options = {}) {
      const documents = await lifecycle.run(() => Promise.resolve(cursor(filter, options)), options);
      try {
        for (let next; (next = await lifecycle.run(() => documents.next(), options));) yield next;
      } finally {
        await documents.close().catch(() => {});
      }
    },
    count: (filter = {}, options) =>
      lifecycle.run(async () => Number(await collection.countDocuments(defined(filter))), options),
    update: (filter, update, options) =>
      lifecycle.run(async () => {
        const result = await collection.updateMany(required(filter), update, {
          upsert: options?.upsert ?? false,
        });
        return { changes: Number(result.matchedCount) + Number(result.upsertedCount) };
      }, options),
    delete: (filter, options) =>
      lifecycle.run(
        async () => ({ changes: Number((await collection.deleteMany(required(filter))).deletedCount) }),
        options,
      ),
    createIndex: (keys, { name, unique, signal } = {}) =>
      lifecycle.run(() => collection.createIndex(keys, { ...name && { name }, ...unique && { unique } }), {
        signal,
      }),
    dropIndex: async (name, options) => void await lifecycle.run(() => collection.dropIndex(name), options),
    indexes: (options) =>
      lifecycle.run(async () => {
        return (await collection.indexes()).map(({ name, key, unique }) => ({
          name: name!,
          keys: key,
          unique: unique ?? false,
        }));
      }, options),
  };
}
