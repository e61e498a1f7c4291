import { resolve } from "node:path";
import { type Database, DbError } from "@gantry/db";
import { createLogger, type Logger } from "@gantry/logger";
import { type Archive, OpenArchive } from "./archive.ts";
import { openBlobStore } from "./open_blob_store.ts";
import { ChangeFeed } from "./change_feed.ts";
import { checkFormat, claimFolder } from "./data_folder.ts";
import { ArchiveError, storageError } from "./errors.ts";
import { applySchema, connectIndex } from "./index_database.ts";
import { Ingest } from "./ingest.ts";
import type { IngestHook } from "./ingest_hook.ts";
import type { Parts } from "./parts.ts";
import { recover } from "./recovery.ts";
import { INDEX_SCHEMA } from "./schema.ts";

/** How to open an archive. */
export interface ArchiveOptions {
  /** A `postgres://` address for the index, in place of SQLite in the folder. */
  db?: string;
  /** An `s3://` address or another folder for the files, in place of the folder. */
  storage?: string;
  /** Only to find and retrieve. The archive must exist, and a server may have it open. Default false. */
  readOnly?: boolean;
  /** Told of conflicts, repairs and recovery. By default nothing is logged. */
  log?: Logger;
}

/** Makes its own tables, and gives what joins each ingest. It runs before recovery, which may take images in. */
export type HookSetUp = (db: Database) => Promise<IngestHook | undefined>;

/** Starts an archive on parts that are open. `resources` holds them, and is emptied into the archive. */
export async function startArchive(
  stores: Omit<Parts, "feed" | "hook">,
  { resources, readOnly, hook }: { resources: AsyncDisposableStack; readOnly?: boolean; hook?: HookSetUp },
): Promise<Archive> {
  await applySchema(stores.db, INDEX_SCHEMA);
  const parts = { ...stores, feed: resources.use(new ChangeFeed(stores.db)), hook: await hook?.(stores.db) };
  const ingest = readOnly ? undefined : resources.use(new Ingest(parts));
  if (ingest) await recover(parts, ingest);
  return new OpenArchive(parts, { ingest, resources: resources.move() });
}

/** An archive with its database, in which higher layers keep their own tables. Closing the archive closes both. */
export async function openWithDatabase(
  folder: string,
  options: ArchiveOptions & { hook?: HookSetUp },
): Promise<{ archive: Archive; db: Database }> {
  const { readOnly = false, hook } = options;
  const root = resolve(folder);
  await using resources = new AsyncDisposableStack();
  if (!readOnly) resources.use(await claimFolder(root));
  else if (!await checkFormat(root)) {
    throw new ArchiveError("NOT_AN_ARCHIVE", `Cannot open the archive in ${root}: there is none`);
  }
  try {
    const log = options.log ?? resources.use(createLogger({ writers: [] }));
    const db = resources.use(await connectIndex(root, options));
    const blobs = await openBlobStore(options.storage ?? root);
    return { archive: await startArchive({ db, blobs, log }, { resources, readOnly, hook }), db };
  } catch (cause) {
    const action = `open the archive in ${root}`;
    if (!(cause instanceof DbError && cause.code === "CORRUPT")) throw storageError(action, cause);
    throw new ArchiveError(
      "DAMAGED",
      `Cannot ${action}: its index is damaged; move index.db* away, and it is rebuilt from the files`,
      { cause },
    );
  }
}

/**
 * Opens the archive in a folder, which is made if need be. Whatever a crash left behind is put right first.
 *
 * ```ts
 * import { openArchive } from "@gantry/pacs/archive";
 * import { DataSet, generateUid, instanceFrom, SopClass } from "@gantry/pacs/data";
 *
 * const folder = await Deno.makeTempDir();
 * const archive = await openArchive(folder);
 * const image = new DataSet({ SOPClassUID: SopClass.CTImageStorage, SOPInstanceUID: generateUid(), PatientID: "7" });
 * await archive.store(await instanceFrom(image));
 * for await (const study of archive.find({ PatientID: "7" })) console.log(study.get("StudyInstanceUID"));
 * await archive.close();
 * await Deno.remove(folder, { recursive: true });
 * ```
 */
export async function openArchive(folder: string, options: ArchiveOptions = {}): Promise<Archive> {
  return (await openWithDatabase(folder, options)).archive;
}
