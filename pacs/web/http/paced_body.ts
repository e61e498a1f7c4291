import type { Exchange } from "../exchange.ts";

/** A slow client must be seen to make progress within a large chunk too. */
const MAX_PIECE = 1 << 20;

/**
 * A body that is made as the client takes it, and counts towards `maxRequests` until it ends. If the client takes
 * nothing for `idleSeconds`, its files and its place are freed. `Deno.serve` cannot close that connection, so there it
 * is cut when the client next reads.
 */
export function pacedBody(
  { service: { idleSeconds, log }, path, hold }: Exchange,
  { first, rest }: { first: Uint8Array[]; rest: AsyncGenerator<Uint8Array, void> },
): ReadableStream<Uint8Array> {
  const release = hold();
  let ended = false;
  let timer: ReturnType<typeof setTimeout> | undefined;

  async function end(): Promise<void> {
    if (ended) return;
    ended = true;
    clearTimeout(timer);
    first.length = 0;
    release();
    await rest.return().catch((error) => log.error("A reply could not be ended", { path, error }));
  }

  function awaitClient(): void {
    timer = setTimeout(() => {
      log.warn("A client stopped taking its reply", { path, idleSeconds });
      end();
    }, idleSeconds * 1000);
    Deno.unrefTimer(Number(timer));
  }

  async function next(): Promise<Uint8Array | void> {
    try {
      return (await rest.next()).value;
    } catch (error) {
      log.error("A reply was cut short", { path, error });
      await end();
      throw error;
    }
  }

  return new ReadableStream<Uint8Array>({
    start: awaitClient,
    async pull(controller) {
      if (ended) {
        throw new Error(`Cannot go on with a reply: its client took nothing for ${idleSeconds} seconds`);
      }
      clearTimeout(timer);
      const piece = first.shift() ?? await next();
      if (ended) return;
      if (!piece) {
        controller.close();
        return await end();
      }
      if (piece.length > MAX_PIECE) first.unshift(piece.subarray(MAX_PIECE));
      awaitClient();
      controller.enqueue(piece.subarray(0, MAX_PIECE));
    },
    cancel: end,
  }, { highWaterMark: 0 });
}
