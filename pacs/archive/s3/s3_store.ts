import type { BlobWriter } from "../blob_store.ts";
import { ArchiveError, storageError } from "../errors.ts";
import type { Entry, InventoriedStore } from "../inventory.ts";
import { isTransientCode, type Patience, S3Client, S3Error } from "./client.ts";
import { encodePath, type S3Location } from "./location.ts";
import { abortUploads, incompleteUploads, Multipart } from "./multipart.ts";
import { ObjectWriter } from "./object_writer.ts";
import { readObject } from "./read_object.ts";
import { element, elements, textOf } from "./xml.ts";

export interface S3Tuning extends Partial<Patience> {
  /** S3 wants at least 5 MiB in every part but the last. */
  partSize?: number;
  /** The most that one request copies. S3 allows 5 GiB, and parts are copied side by side. */
  copySize?: number;
  /** Keys in one page of a listing or in one deletion. S3 allows 1,000. */
  pageSize?: number;
}

const COPIES_AT_ONCE = 4;
/** What a server is expected to copy within one timeout. */
const COPIED_PER_TIMEOUT = 64 << 20;
const TEMPORARY = /\.part$/;

function attempt<T>(action: string, work: () => Promise<T>): Promise<T> {
  return work().catch((cause) => Promise.reject(storageError(action, cause)));
}

/**
 * Blobs as objects in a bucket. An incomplete upload is listed and removed as the temporary file that it stands
 * for, so recovery cleans up after a crash as it does in a folder.
 */
export class S3Store implements InventoriedStore {
  #client: S3Client;
  #partSize: number;
  #copySize: number;
  #pageSize: number;

  constructor(location: S3Location, tuning: S3Tuning = {}) {
    const { partSize = 8 << 20, copySize = 256 << 20, pageSize = 1000, ...patience } = tuning;
    this.#client = new S3Client(location, patience);
    this.#partSize = partSize;
    this.#copySize = copySize;
    this.#pageSize = pageSize;
  }

  /** Fails unless the bucket is there and the credentials are good for it. */
  async check(): Promise<void> {
    const { bucket, prefix } = this.#client.location;
    await attempt(`use the bucket ${bucket}`, () => this.#listPage({ prefix, "max-keys": "1" }));
  }

  create(key: string): Promise<BlobWriter> {
    return Promise.resolve(
      new ObjectWriter(key, { client: this.#client, store: this, partSize: this.#partSize }),
    );
  }

  read(key: string, range: { offset: number; length?: number } = { offset: 0 }): AsyncIterable<Uint8Array> {
    return readObject(this.#client, { key, ...range });
  }

  async list(prefix: string): Promise<string[]> {
    return [...new Set(await Array.fromAsync(this.entries(prefix), ({ name }) => name))];
  }

  async *entries(folder: string): AsyncGenerator<Entry> {
    const start = folder && `${folder}/`;
    const prefix = this.#client.location.prefix + start;
    try {
      for (let next = {};;) {
        const page = await this.#listPage({
          prefix,
          delimiter: "/",
          "max-keys": `${this.#pageSize}`,
          ...next,
        });
        for (const object of elements(page, "Contents")) {
          const name = textOf(object, "Key").slice(prefix.length);
          const modified = Date.parse(textOf(object, "LastModified"));
          // Consoles make an empty object to stand for a folder.
          if (name) yield { name, isFolder: false, size: Number(textOf(object, "Size")), modified };
        }
        for (const group of elements(page, "CommonPrefixes")) {
          const name = textOf(group, "Prefix").slice(prefix.length, -1);
          if (name) yield { name, isFolder: true, size: 0, modified: 0 };
        }
        if (textOf(page, "IsTruncated") !== "true") break;
        const token = textOf(page, "NextContinuationToken");
        if (!token) throw new Error("the server does not know ListObjectsV2");
        next = { "continuation-token": token };
      }
      for await (const { key, folder, began } of incompleteUploads(this.#client, { start, delimiter: "/" })) {
        const name = key.slice(start.length);
        if (folder || TEMPORARY.test(name)) yield { name, isFolder: folder, size: 0, modified: began };
      }
    } catch (cause) {
      throw storageError(`list ${folder}`, cause);
    }
  }

  size(key: string): Promise<number | undefined> {
    return attempt(`look at ${key}`, async () => {
      try {
        return Number((await this.#client.send({ method: "HEAD", key })).headers.get("content-length"));
      } catch (error) {
        if (!(error instanceof S3Error && error.status === 404)) throw error;
        // The answer to a HEAD does not say what is missing.
        await this.check();
      }
    });
  }

  /** An object that can be seen is durable. */
  sync(): Promise<void> {
    return Promise.resolve();
  }

  move(from: string, to: string): Promise<void> {
    return attempt(`move ${from}`, async () => {
      const size = await this.size(from);
      if (size === undefined) throw new ArchiveError("DAMAGED", `Cannot move ${from}: the file is missing`);
      if (from === to) return;
      await this.#copy(from, { to, size });
      await this.remove(from);
    });
  }

  remove(key: string): Promise<void> {
    return attempt(`remove ${key}`, async () => {
      if (TEMPORARY.test(key)) {
        await abortUploads(this.#client, key);
        // A copy from NNN.part to NNN-CRC32.dcm may have been under way.
        await abortUploads(this.#client, key.replace(TEMPORARY, "-"));
      }
      await this.#client.send({ method: "DELETE", key }).catch((error) => {
        if (error.code !== "NoSuchKey") throw error;
      });
    });
  }

  async purge(keys: readonly string[]): Promise<void> {
    for (const key of keys) if (TEMPORARY.test(key)) await this.remove(key);
    for (let at = 0; at < keys.length; at += this.#pageSize) {
      const batch = keys.slice(at, at + this.#pageSize);
      await attempt("remove files", () => this.#client.retry(() => this.#removeBatch(batch)));
    }
  }

  async #listPage(query: Record<string, string>): Promise<string> {
    const request = { query: { "list-type": "2", ...query }, result: "ListBucketResult" };
    return (await this.#client.send({ method: "GET", ...request })).text;
  }

  async #removeBatch(keys: string[]): Promise<void> {
    const { prefix } = this.#client.location;
    const objects = keys.map((key) => `<Object>${element("Key", prefix + key)}</Object>`);
    const { text } = await this.#client.sendOnce({
      method: "POST",
      query: { delete: "" },
      headers: { "content-type": "application/xml" },
      body: `<Delete><Quiet>true</Quiet>${objects.join("")}</Delete>`,
      result: "DeleteResult",
      slowness: 2,
    });
    // The status is 200 even if no key could be deleted.
    for (const failure of elements(text, "Error")) {
      const code = textOf(failure, "Code");
      if (code === "NoSuchKey") continue;
      const message = `S3 answered ${code} for ${textOf(failure, "Key")}`;
      throw new S3Error(message, { code, transient: isTransientCode(code) });
    }
  }

  async #copy(from: string, { to, size }: { to: string; size: number }): Promise<void> {
    const client = this.#client;
    const { bucket, prefix } = client.location;
    const source = { "x-amz-copy-source": encodePath(`/${bucket}/${prefix}${from}`) };
    const step = this.#copySize;
    const slowness = Math.min(size, step) / COPIED_PER_TIMEOUT;
    if (size <= step) {
      await client.send({
        method: "PUT",
        key: to,
        headers: source,
        body: "",
        result: "CopyObjectResult",
        slowness,
      });
      return;
    }
    // A move that a crash cut short is repeated, and has left its upload.
    await abortUploads(client, to);
    const upload = await Multipart.begin(client, to);
    try {
      for (let at = 0; at < size;) {
        const copies = [];
        for (; at < size && copies.length < COPIES_AT_ONCE; at += step) {
          const headers = {
            ...source,
            "x-amz-copy-source-range": `bytes=${at}-${Math.min(at + step, size) - 1}`,
          };
          copies.push(upload.put(at / step, { headers, body: "", result: "CopyPartResult", slowness }));
        }
        for (const copy of await Promise.allSettled(copies)) {
          if (copy.status === "rejected") throw copy.reason;
        }
      }
      await upload.complete();
    } catch (error) {
      await upload.abort().catch(() => {});
      throw error;
    }
  }
}
