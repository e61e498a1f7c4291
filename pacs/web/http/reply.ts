import { constants, crc32, deflateRawSync, gzipSync } from "node:zlib";
import { concat, viewOf } from "../../data/bytes.ts";
import type { Chunks } from "../../data/chunk_reader.ts";
import type { Exchange } from "../exchange.ts";
import { HttpError } from "./errors.ts";
import { pacedBody } from "./paced_body.ts";

type Fields = Record<string, string>;

/** Patients' data is for no shared cache, and a browser must ask whether its copy still stands. */
const CACHING: Fields = { "cache-control": "private, no-cache", vary: "Accept, Accept-Encoding" };
/** A chunk costs the same whatever its size, so small ones are gathered up to this. */
const CHUNK_SIZE = 1 << 15;
const HEAD_START = 1 << 20;
const SMALLEST_COMPRESSED = 1024;
const GZIP_HEADER = Uint8Array.of(0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff);
const LAST_BLOCK = [3, 0];

/** Joins small chunks. Large ones pass uncopied: to allocate their copy costs more than a write. */
async function* gathered(chunks: Chunks): AsyncGenerator<Uint8Array, void> {
  const held: Uint8Array[] = [];
  let length = 0;
  const take = () => {
    length = 0;
    return held.length === 1 ? held.pop()! : concat(held.splice(0));
  };
  for await (const chunk of chunks) {
    if (length > 0 && chunk.length >= CHUNK_SIZE) yield take();
    held.push(chunk);
    if ((length += chunk.length) >= CHUNK_SIZE) yield take();
  }
  if (length > 0) yield take();
}

/**
 * A response that is made as the client reads it. Its first megabyte is made before the status is sent, so an
 * early failure is an error response. A later one cuts the connection, so that no part passes for the whole.
 */
export async function streamReply(
  exchange: Exchange,
  chunks: Chunks,
  { status, headers: fields }: { status?: number; headers: Fields },
): Promise<Response> {
  const pieces = gathered(chunks);
  const headers = { ...CACHING, ...fields };
  const first: Uint8Array[] = [];
  let length = 0;
  for (let next; length < HEAD_START && !(next = await pieces.next()).done; length += next.value.length) {
    first.push(next.value);
  }
  const whole = length < HEAD_START;
  if (whole && length < CHUNK_SIZE) return new Response(concat(first) as BodyInit, { status, headers });
  if (!whole) return new Response(pacedBody(exchange, { first, rest: pieces }), { status, headers });
  return new Response(ReadableStream.from(first), {
    status,
    headers: { ...headers, "content-length": `${length}` },
  });
}

function acceptsGzip({ headers }: Request): boolean {
  return /(^|,)\s*gzip\s*(,|$|;\s*q=(1|0\.\d*[1-9]))/i.test(headers.get("accept-encoding") ?? "");
}

/** Each chunk is deflated by itself at the fastest level: DICOM JSON repeats itself so much that this is enough. */
async function* gzipped(chunks: Chunks): AsyncGenerator<Uint8Array> {
  yield GZIP_HEADER;
  let checksum = 0;
  let length = 0;
  for await (const chunk of chunks) {
    checksum = crc32(chunk, checksum);
    length += chunk.length;
    yield deflateRawSync(chunk, { level: 1, finishFlush: constants.Z_SYNC_FLUSH });
  }
  const end = Uint8Array.of(...LAST_BLOCK, ...new Uint8Array(8));
  viewOf(end).setUint32(2, checksum, true);
  viewOf(end).setUint32(6, length % 2 ** 32, true);
  yield end;
}

/** The same for text, which is compressed if the client takes that. */
export function compressedReply(exchange: Exchange, chunks: Chunks, headers: Fields): Promise<Response> {
  return acceptsGzip(exchange.request)
    ? streamReply(exchange, gzipped(gathered(chunks)), {
      headers: { ...headers, "content-encoding": "gzip" },
    })
    : streamReply(exchange, chunks, { headers });
}

export function jsonReply({ request }: Exchange, value: unknown): Response {
  const text = JSON.stringify(value);
  const headers = { "content-type": "application/json", "cache-control": "no-store" };
  if (text.length < SMALLEST_COMPRESSED || !acceptsGzip(request)) return new Response(text, { headers });
  return new Response(gzipSync(text, { level: 1 }), { headers: { ...headers, "content-encoding": "gzip" } });
}

/** The answer to a client that has this version already, if it has. */
export function notModified({ request }: Exchange, etag: string): Response | undefined {
  const opaque = (tag: string) => tag.trim().replace(/^W\//, "");
  const known = request.headers.get("if-none-match")?.split(",").map(opaque);
  if (!known?.includes(opaque(etag)) && !known?.includes("*")) return undefined;
  return new Response(null, { status: 304, headers: { ...CACHING, etag } });
}

/** Bytes of a known length that can be read from any position. */
export interface Seekable {
  length: number;
  read(offset: number, length: number): Chunks;
}

/** All of it, or the one range that was asked for (RFC 9110 14). Several ranges are answered with the whole. */
export function rangeReply(
  exchange: Exchange,
  { length, read }: Seekable,
  fields: Fields & { etag: string },
): Promise<Response> {
  const asked = exchange.request.headers;
  const headers = { ...fields, "accept-ranges": "bytes" };
  const [, from, to] = /^bytes=(?=.*\d)(\d*)-(\d*)$/.exec(asked.get("range") ?? "") ?? [];
  const stale = (asked.get("if-range") ?? fields.etag) !== fields.etag;
  if (from === undefined || stale || (to && Number(to) < Number(from))) {
    return streamReply(exchange, read(0, length), { headers: { ...headers, "content-length": `${length}` } });
  }
  const start = from ? Number(from) : Math.max(0, length - Number(to));
  const end = from && to ? Math.min(Number(to) + 1, length) : length;
  if (start >= end) {
    throw new HttpError(416, `Cannot give that range: there are ${length} bytes`, {
      "content-range": `bytes */${length}`,
    });
  }
  return streamReply(exchange, read(start, end - start), {
    status: 206,
    headers: {
      ...headers,
      "content-length": `${end - start}`,
      "content-range": `bytes ${start}-${end - 1}/${length}`,
    },
  });
}
