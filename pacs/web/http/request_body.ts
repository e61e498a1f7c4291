import type { Exchange } from "../exchange.ts";
import { HttpError } from "./errors.ts";

const MAX_CHUNKED_SIZE = 512 << 20;
const MAX_SMALL_PIECES = 16_384;
/** Deno's reads give up to 64 KiB. */
const LARGE_PIECE = 48 << 10;

/**
 * While a handler is busy, `Deno.serve` in 2.9 reads ahead in a chunked body without a bound, and each later read costs as
 * much as it then holds. So such a body has its own limits, and small pieces are taken as fast as they come.
 */
async function* limitChunked(pieces: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  const held: Uint8Array[] = [];
  let length = 0;
  let small = 0;
  for await (const piece of pieces) {
    if (piece.length < LARGE_PIECE) small++;
    if ((length += piece.length) > MAX_CHUNKED_SIZE || small > MAX_SMALL_PIECES) {
      const limit = small > MAX_SMALL_PIECES
        ? `${MAX_SMALL_PIECES} small pieces`
        : `${MAX_CHUNKED_SIZE >> 20} MiB`;
      throw new HttpError(
        413,
        `Cannot take a chunked body of more than ${limit}: send it with a Content-Length, or in several requests`,
      );
    }
    // A piece is a view of a whole read's buffer.
    if (piece.length < LARGE_PIECE) held.push(piece.slice());
    else yield* [...held.splice(0), piece];
  }
  yield* held;
}

/** A request's body as it arrives. Every failure is an HttpError, and a cut body never looks whole. */
export function readBody(exchange: Exchange, limit: number): AsyncGenerator<Uint8Array> {
  const pieces = readPieces(exchange, limit);
  return exchange.request.headers.has("transfer-encoding") ? limitChunked(pieces) : pieces;
}

async function* readPieces(
  { request, service: { idleSeconds } }: Exchange,
  limit: number,
): AsyncGenerator<Uint8Array> {
  const tooLarge = () =>
    new HttpError(413, `Cannot take the request: its body passes the limit of ${limit} bytes`);
  if (Number(request.headers.get("content-length")) > limit) throw tooLarge();
  if (!/^(identity)?$/i.test(request.headers.get("content-encoding") ?? "")) {
    throw new HttpError(415, "Cannot take a compressed request: send it without Content-Encoding");
  }
  if (!request.body) return;
  const reader = request.body.getReader();
  try {
    for (let length = 0;;) {
      const { promise, resolve, reject } = Promise.withResolvers<ReadableStreamReadResult<Uint8Array>>();
      const timer = setTimeout(
        () => reject(new HttpError(408, `Cannot read the request: nothing came for ${idleSeconds} seconds`)),
        idleSeconds * 1000,
      );
      reader.read().then(
        resolve,
        () => reject(new HttpError(400, "Cannot read the request: it was cut off")),
      );
      const { done, value } = await promise.finally(() => clearTimeout(timer));
      if (done) return;
      if ((length += value.length) > limit) throw tooLarge();
      yield value;
    }
  } finally {
    reader.cancel().catch(() => {});
  }
}
