import { resolve } from "node:path";
import { ArchiveError } from "./errors.ts";
import { InventoriedFolder, type InventoriedStore } from "./inventory.ts";

/** The scheme of an address, in lower case; `undefined` for a path. One letter is a drive on Windows. */
export function schemeOf(location: string): string | undefined {
  return /^\s*([a-z][a-z\d+.-]+):[/\\]/i.exec(location)?.[1].toLowerCase();
}

/** The store at a location, which is a folder or an `s3://` address. */
export async function openBlobStore(location: string): Promise<InventoriedStore> {
  const scheme = schemeOf(location);
  if (scheme === undefined) return new InventoriedFolder(resolve(location));
  if (scheme !== "s3") {
    throw new ArchiveError(
      "INVALID_LOCATION",
      `Cannot use the storage: the scheme ${scheme}:// is unknown; give a folder or s3://bucket/prefix`,
    );
  }
  const [{ S3Store }, { parseS3Location }] = await Promise.all([
    import("./s3/s3_store.ts"),
    import("./s3/location.ts"),
  ]);
  const store = new S3Store(parseS3Location(location));
  await store.check();
  return store;
}
