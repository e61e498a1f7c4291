import { join } from "node:path";
import type { BlobStore } from "./blob_store.ts";
import { storageError } from "./errors.ts";
import { FolderStore } from "./folder_store.ts";

/** What lies directly under a prefix. A folder has neither size nor time. */
export interface Entry {
  name: string;
  isFolder: boolean;
  size: number;
  /** In milliseconds since 1970. */
  modified: number;
}

/** A store that also tells sizes and times, which maintenance needs and a running archive does not. */
export interface InventoriedStore extends BlobStore {
  /** In any order, and never all in memory. The name of a folder or of a temporary file may come twice. */
  entries(prefix: string): AsyncIterable<Entry>;
  /** `undefined` if there is no such blob. */
  size(key: string): Promise<number | undefined>;
  /** In a store that lets the time be set. It never fails. */
  setModified?(key: string, time: number): Promise<void>;
}

function isAbsence(error: unknown): boolean {
  return error instanceof Deno.errors.NotFound || error instanceof Deno.errors.NotADirectory;
}

export class InventoriedFolder extends FolderStore implements InventoriedStore {
  #root: string;

  constructor(root: string) {
    super(root);
    this.#root = root;
  }

  async *entries(prefix: string): AsyncGenerator<Entry> {
    try {
      for await (const { name } of Deno.readDir(join(this.#root, prefix))) {
        const info = await this.#stat(`${prefix}/${name}`);
        if (!info) continue;
        yield { name, isFolder: info.isDirectory, size: info.size, modified: info.mtime?.getTime() ?? 0 };
      }
    } catch (cause) {
      if (!isAbsence(cause)) throw storageError(`list ${prefix}`, cause);
    }
  }

  async size(key: string): Promise<number | undefined> {
    const info = await this.#stat(key);
    return info?.isFile ? info.size : undefined;
  }

  async setModified(key: string, time: number): Promise<void> {
    await Deno.utime(join(this.#root, key), new Date(time), new Date(time)).catch(() => {});
  }

  #stat(key: string): Promise<Deno.FileInfo | undefined> {
    return Deno.stat(join(this.#root, key)).catch((cause) => {
      if (isAbsence(cause)) return undefined;
      throw storageError(`look at ${key}`, cause);
    });
  }
}
