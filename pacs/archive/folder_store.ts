import { dirname, join } from "node:path";
import type { BlobStore, BlobWriter } from "./blob_store.ts";
import { ArchiveError, storageError } from "./errors.ts";
import { FileWriter } from "./file_writer.ts";
import { makeFolder, syncFolder } from "./folder_sync.ts";
import { IDENTITY } from "./identity.ts";
import { QuickCalls } from "./quick_calls.ts";

const READ_SIZE = 1 << 20;
/** A reader that names no length usually wants only a header. */
const FIRST_READ_SIZE = 1 << 14;

function shorter(key: string, lacking: number): ArchiveError {
  return new ArchiveError("DAMAGED", `Cannot read ${key}: it is ${lacking} bytes shorter than it was`);
}

/** Blobs as plain files under a folder. */
export class FolderStore implements BlobStore {
  #root: string;
  /** The folder that files were last created in, which is known to be durable once `made` resolves. */
  #last: { path: string; made: Promise<void> } | undefined;
  /** The root has been seen with its identity file. */
  #identified = false;
  #reads = new QuickCalls();
  #resolve = (key: string) => join(this.#root, key);

  constructor(root: string) {
    this.#root = root;
  }

  async create(key: string): Promise<BlobWriter> {
    const path = this.#resolve(key);
    const folder = dirname(path);
    for (let attempt = 0;; attempt++) {
      if (this.#last?.path !== folder) this.#last = { path: folder, made: this.#makeFolders(dirname(key)) };
      const last = this.#last;
      try {
        await last.made;
        return new FileWriter(path, this.#resolve);
      } catch (cause) {
        if (this.#last === last) this.#last = undefined;
        // A deletion, here or on another node, removes the folders that it has emptied.
        if (attempt === 5 || !(cause instanceof Deno.errors.NotFound)) {
          throw storageError("store the file", cause);
        }
      }
    }
  }

  async *read(
    key: string,
    { offset, length = Infinity }: { offset: number; length?: number } = { offset: 0 },
  ): AsyncGenerator<Uint8Array> {
    try {
      using file = Deno.openSync(this.#resolve(key));
      this.#identified ||= key === IDENTITY;
      file.seekSync(offset, Deno.SeekMode.Start);
      // Told before the first byte, while a sender can still pass over the file without breaking off a message.
      const checkSize = () => {
        const lacking = offset + length - file.statSync().size;
        if (lacking > 0) throw shorter(key, lacking);
      };
      if (length > READ_SIZE && length < Infinity) checkSize();
      for (
        let left = length, size = length === Infinity ? FIRST_READ_SIZE : READ_SIZE;
        left > 0;
        size = Math.min(size * 4, READ_SIZE)
      ) {
        const chunk = new Uint8Array(Math.min(left, size));
        const count = await this.#reads.run(() => file.readSync(chunk), () => file.read(chunk));
        if (count === null && length === Infinity) return;
        if (count === null) throw shorter(key, left);
        if (count < chunk.length && length < Infinity) checkSize();
        left -= count;
        yield chunk.subarray(0, count);
      }
    } catch (cause) {
      if (!(cause instanceof Deno.errors.NotFound)) throw storageError(`read ${key}`, cause);
      await this.checkMounted();
      throw new ArchiveError("DAMAGED", `Cannot read ${key}: the file is missing`, { cause });
    }
  }

  async list(prefix: string): Promise<string[]> {
    try {
      return await Array.fromAsync(Deno.readDir(this.#resolve(prefix)), (entry) => entry.name);
    } catch (cause) {
      if (!(cause instanceof Deno.errors.NotFound || cause instanceof Deno.errors.NotADirectory)) {
        throw storageError(`list ${prefix}`, cause);
      }
      await this.checkMounted();
      return [];
    }
  }

  async sync(key: string, { rewrite = false } = {}): Promise<void> {
    try {
      const write = rewrite || Deno.build.os === "windows";
      using file = await Deno.open(this.#resolve(key), { read: true, write });
      // After a failed sync, Linux serves the data from memory and never writes it, though later syncs succeed.
      for await (const chunk of rewrite ? this.read(key) : []) {
        for (let at = 0; at < chunk.length;) at += await file.write(chunk.subarray(at));
      }
      await file.syncData();
      await syncFolder(dirname(this.#resolve(key)));
    } catch (cause) {
      throw storageError(`sync ${key}`, cause);
    }
  }

  async move(from: string, to: string): Promise<void> {
    try {
      await this.#makeFolders(dirname(to));
      // Also if the file is missing: an earlier attempt may have got no further than this.
      await Deno.rename(this.#resolve(from), this.#resolve(to)).finally(async () => {
        for (const key of [to, from]) await this.flush(dirname(key));
      });
    } catch (cause) {
      if (!(cause instanceof Deno.errors.NotFound)) throw storageError(`move ${from}`, cause);
      throw new ArchiveError("DAMAGED", `Cannot move ${from}: the file is missing`, { cause });
    }
  }

  async remove(key: string): Promise<void> {
    try {
      await Deno.remove(this.#resolve(key));
    } catch (cause) {
      if (!(cause instanceof Deno.errors.NotFound)) throw storageError(`remove ${key}`, cause);
      await this.checkMounted();
    }
  }

  async purge(keys: readonly string[]): Promise<void> {
    const failures: unknown[] = [];
    for (const key of keys) await this.remove(key).catch((error) => failures.push(error));
    if (failures.length) throw failures[0];
    for (const prefix of new Set(keys.map((key) => dirname(key)))) {
      await this.flush(prefix);
      await this.tidy(prefix);
    }
  }

  async tidy(prefix: string): Promise<void> {
    // The folders at the top stay. Removing one that is not empty fails, and that is the whole test.
    for (; prefix.includes("/"); prefix = dirname(prefix)) {
      const gone = await Deno.remove(this.#resolve(prefix)).then(
        () => true,
        (error) => error instanceof Deno.errors.NotFound,
      );
      if (!gone) return;
    }
  }

  /** A share that has gone looks like an empty folder, which must be neither believed nor filled. */
  async checkMounted(): Promise<void> {
    if (!this.#identified) return;
    await Deno.stat(this.#resolve(IDENTITY)).catch((cause) => {
      const message = `Cannot use ${this.#root}: its identity file is gone; is it still mounted?`;
      throw new ArchiveError("STORAGE_FAILED", message, { cause });
    });
  }

  async flush(prefix: string): Promise<void> {
    await syncFolder(this.#resolve(prefix)).catch((cause) => {
      if (!(cause instanceof Deno.errors.NotFound)) throw storageError(`sync ${prefix}`, cause);
      // A folder that has been removed could come back with what was in it.
      if (prefix.includes("/")) return this.flush(dirname(prefix));
    });
  }

  async #makeFolders(prefix: string): Promise<void> {
    await this.checkMounted();
    let path = this.#root;
    for (const name of prefix.split("/")) await makeFolder(path = join(path, name));
  }
}
