// Large buffers that wait for the collector make each new one fault its pages in: reading 512 KB into new memory
// measured ten times as long as into memory that was just freed. So what is read only to be sent is freed once sent.
import type { Chunks } from "./chunk_reader.ts";

const LEAST_SIZE = 1 << 16;

const marked = new WeakSet<ArrayBufferLike>();

function fillsBuffer({ length, buffer }: Uint8Array): boolean {
  return length >= LEAST_SIZE && length === buffer.byteLength;
}

/** Declares that nobody but its sender will look at a chunk's buffer again. */
export function singleUse(chunk: Uint8Array): Uint8Array {
  if (fillsBuffer(chunk)) marked.add(chunk.buffer);
  return chunk;
}

export async function* singleUseChunks(chunks: Chunks): AsyncGenerator<Uint8Array> {
  for await (const chunk of chunks) yield singleUse(chunk);
}

/** For the sender, once the bytes have left. It does nothing to a chunk that is not for single use, or is part of one. */
export function release(chunk: Uint8Array): void {
  if (fillsBuffer(chunk) && marked.delete(chunk.buffer)) (chunk.buffer as ArrayBuffer).transfer(0);
}

/** For a sender that has copied each chunk by the time that it asks for the next. */
export async function* releasing(chunks: Chunks): AsyncGenerator<Uint8Array> {
  for await (const chunk of chunks) {
    yield chunk;
    release(chunk);
  }
}
