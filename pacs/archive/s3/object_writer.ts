import type { BlobStore, BlobWriter } from "../blob_store.ts";
import { storageError } from "../errors.ts";
import type { S3Client } from "./client.ts";
import { MAX_PARTS, Multipart } from "./multipart.ts";
import { Spool } from "./spool.ts";

/**
 * Writes a new object. Its final key is known only at the end, so one of a single part is put there at once, and a
 * larger one is uploaded under the temporary key, a part while the next is filled, and then moved within the store.
 */
export class ObjectWriter implements BlobWriter {
  #client: S3Client;
  #store: BlobStore;
  #temporaryKey: string;
  #partSize: number;
  #spool = new Spool();
  #parts = 0;
  #upload: Multipart | undefined;
  /** The last of the chained parts. It never rejects; `#failure` holds what went wrong. */
  #sending: Promise<void> | undefined;
  #failure: Error | undefined;
  #committed = false;

  constructor(key: string, options: { client: S3Client; store: BlobStore; partSize: number }) {
    this.#temporaryKey = key;
    this.#client = options.client;
    this.#store = options.store;
    this.#partSize = options.partSize;
  }

  write(chunk: Uint8Array): Promise<void> | undefined {
    if (this.#failure) throw this.#failure;
    let earlier: Promise<void> | undefined;
    try {
      for (let at = 0; at < chunk.length;) {
        if (this.#spool.length === this.#partSize) {
          if (this.#parts + 1 === MAX_PARTS) {
            throw new Error(`it is longer than ${MAX_PARTS * this.#partSize} bytes`);
          }
          earlier = this.#sending;
          this.#sending = this.#sendPart();
        }
        const piece = chunk.subarray(at, at + this.#partSize - this.#spool.length);
        this.#spool.add(piece);
        at += piece.length;
      }
    } catch (cause) {
      throw this.#failure = storageError("store the file", cause);
    }
    return earlier;
  }

  async commit(key: string): Promise<void> {
    if (this.#parts > 0) await (this.#sending = this.#sendPart());
    if (this.#failure) throw this.#failure;
    try {
      await this.#upload?.complete();
      if (this.#upload) await this.#store.move(this.#temporaryKey, key);
      else await this.#spool.send((body) => this.#client.send({ method: "PUT", key, body }));
    } catch (cause) {
      // Not DAMAGED, whatever went missing: nothing was stored yet.
      throw storageError("store the file", new Error((cause as Error).message, { cause }));
    }
    this.#committed = true;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#failure ??= new Error("The writer is closed");
    await this.#sending;
    this.#spool[Symbol.dispose]();
    if (this.#committed) return;
    try {
      await this.#upload?.abort();
      if (this.#parts > 0) await this.#store.remove(this.#temporaryKey);
    } catch (cause) {
      throw storageError("remove an unfinished file", cause);
    }
  }

  async #sendPart(): Promise<void> {
    using spool = this.#spool;
    const index = this.#parts++;
    this.#spool = new Spool();
    await this.#sending;
    if (this.#failure) return;
    try {
      const upload = this.#upload ??= await Multipart.begin(this.#client, this.#temporaryKey);
      await spool.send((body) => upload.put(index, { body }));
    } catch (cause) {
      this.#failure = storageError("store the file", cause);
    }
  }
}
