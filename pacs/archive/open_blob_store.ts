import { resolve } from "node:path";
import type { BlobStore } from "./blob_store.ts";
import { FolderStore } from "./folder_store.ts";

/** The store at a location, which is a folder. */
export function openBlobStore(location: string): Promise<BlobStore> {
  return Promise.resolve(new FolderStore(resolve(location)));
}
