import { dirname } from "node:path";
import type { BlobWriter } from "./blob_store.ts";
import { storageError } from "./errors.ts";
import { syncFolder } from "./folder_sync.ts";
import { QuickCalls } from "./quick_calls.ts";

/** Whole, aligned blocks let the kernel use large pages for them, which measured a fifth faster to sync. */
const BLOCK_SIZE = 1 << 20;
/** Up to this much is always written on the spot. */
const SMALL_WRITE = 1 << 16;
const MAX_SPARE_BLOCKS = 8;
const spareBlocks: Uint8Array[] = [];
const lastWrites = new QuickCalls();

function giveBack(block: Uint8Array): void {
  if (spareBlocks.length < MAX_SPARE_BLOCKS) spareBlocks.push(block);
}

/** Writes a new file in blocks. One is filled while the one before it is written. */
export class FileWriter implements BlobWriter {
  #path: string;
  #resolve: (key: string) => string;
  #file: Deno.FsFile;
  #block: Uint8Array | undefined;
  #filled = 0;
  /** The last of the chained writes. It never rejects; `#failure` holds what went wrong. */
  #writing: Promise<void> | undefined;
  #failure: Error | undefined;
  #renamed = false;

  constructor(path: string, resolve: (key: string) => string) {
    this.#path = path;
    this.#resolve = resolve;
    this.#file = Deno.openSync(path, { write: true, createNew: true, mode: 0o600 });
  }

  write(chunk: Uint8Array): Promise<void> | undefined {
    if (this.#failure) throw this.#failure;
    let earlier: Promise<void> | undefined;
    for (let at = 0; at < chunk.length;) {
      const piece = chunk.subarray(at, at + BLOCK_SIZE - this.#filled);
      (this.#block ??= spareBlocks.pop() ?? new Uint8Array(BLOCK_SIZE)).set(piece, this.#filled);
      at += piece.length;
      if ((this.#filled += piece.length) < BLOCK_SIZE) continue;
      earlier = this.#writing;
      this.#writing = this.#writeBlock();
    }
    return earlier;
  }

  async commit(key: string): Promise<void> {
    await (this.#writing = this.#writeBlock());
    if (this.#failure) throw this.#failure;
    try {
      // Renaming first lets the two syncs run together. Until both are done the file has no row, and its
      // name holds a checksum by which recovery tells whether a power cut tore it.
      const path = this.#resolve(key);
      Deno.renameSync(this.#path, path);
      this.#renamed = true;
      const synced = await Promise.allSettled([this.#file.syncData(), syncFolder(dirname(path))]);
      for (const result of synced) if (result.status === "rejected") throw result.reason;
    } catch (cause) {
      throw storageError("store the file", cause);
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#writing;
    this.#file.close();
    if (this.#renamed) return;
    await Deno.remove(this.#path).catch((cause) => {
      if (cause instanceof Deno.errors.NotFound) return;
      throw storageError("remove an unfinished file", cause);
    });
  }

  /** A whole block goes to another thread, while the next arrives. During the last, this store has nothing else to do. */
  #writeSome(bytes: Uint8Array): number | Promise<number> {
    const file = this.#file;
    if (bytes.length <= SMALL_WRITE) return file.writeSync(bytes);
    if (bytes.length === BLOCK_SIZE) return file.write(bytes);
    return lastWrites.run(() => file.writeSync(bytes), () => file.write(bytes));
  }

  async #writeBlock(): Promise<void> {
    const block = this.#block;
    const length = this.#filled;
    this.#block = undefined;
    this.#filled = 0;
    await this.#writing;
    if (!block) return;
    try {
      for (let at = 0; at < length && !this.#failure;) {
        at += await this.#writeSome(block.subarray(at, length));
      }
    } catch (cause) {
      this.#failure = storageError("store the file", cause);
    }
    giveBack(block);
  }
}
