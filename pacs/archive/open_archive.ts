import { join, resolve } from "node:path";
import { type Database, DbError } from "@gantry/db";
import { createLogger } from "@gantry/logger";
import type { Logger } from "../borrowed_types.ts";
import { type Archive, OpenArchive } from "./archive.ts";
import { openBlobStore } from "./open_blob_store.ts";
import { ChangeFeed } from "./change_feed.ts";
import { checkFormat, claimFolder } from "./data_folder.ts";
import { ArchiveError, storageError } from "./errors.ts";
import { makeFolder } from "./folder_sync.ts";
import { Housekeeping } from "./housekeeping.ts";
import { applySchema, checkSchema, checkServer, connectIndex } from "./index_database.ts";
import { IndexReader } from "./index_reader.ts";
import { Ingest } from "./ingest.ts";
import type { IngestHook } from "./ingest_hook.ts";
import { Pairing, type Place } from "./pairing.ts";
import type { Parts } from "./parts.ts";
import { INDEX_SCHEMA } from "./schema.ts";
import { Segments } from "./segments.ts";

/** How to open an archive. */
export interface ArchiveOptions {
  /** A `postgres://` address for the index, in place of SQLite in the folder. Several processes may then share the archive. */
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

/** What higher layers and tests may also say. */
export interface InnerOptions {
  hook?: HookSetUp;
  /** For how many milliseconds a node may be silent before others recover its segments. */
  leaseTime?: number;
  /** How many milliseconds pass between rounds of housekeeping, which also renew the leases. */
  interval?: number;
}

/** Starts an archive on parts that are open. `resources` holds them, and is emptied into the archive. */
export async function startArchive(
  stores: Pick<Parts, "db" | "blobs" | "log"> & Partial<Pick<Parts, "reader">>,
  options: InnerOptions & { resources: AsyncDisposableStack; readOnly?: boolean; pairing?: Pairing },
): Promise<Archive> {
  const { resources, readOnly, hook, leaseTime, interval, pairing } = options;
  const { db } = stores;
  if (!readOnly) await applySchema(db, INDEX_SCHEMA);
  else if (!await checkSchema(db, INDEX_SCHEMA)) {
    throw new ArchiveError("NOT_AN_ARCHIVE", "Cannot open the archive: the database holds no index");
  }
  await pairing?.checkIndex(db);
  const parts = { reader: db, ...stores, feed: resources.use(new ChangeFeed(db)), hook: await hook?.(db) };
  if (readOnly) return new OpenArchive(parts, { resources: resources.move() });
  const segments = resources.use(new Segments(parts, { leaseTime }));
  const ingest = resources.use(new Ingest(parts, segments));
  await resources.use(new Housekeeping(parts, { ingest, segments, interval })).start();
  return new OpenArchive(parts, { ingest, resources: resources.move() });
}

/**
 * An archive with its database, in which higher layers keep their own tables. Closing the archive closes both.
 * With `rebuild`, an empty index takes on a store that it does not know.
 */
export async function openWithDatabase(
  folder: string,
  options: ArchiveOptions & InnerOptions & Pick<Place, "rebuild" | "irreplaceable">,
): Promise<{ archive: Archive; db: Database }> {
  const { readOnly } = options;
  const root = resolve(folder);
  await using resources = new AsyncDisposableStack();
  try {
    // With PostgreSQL the data folder holds nothing that two processes could spoil, or that a reader needs.
    if (options.db) await (readOnly || makeFolder(root));
    else if (!readOnly) resources.use(await claimFolder(root));
    else if (!await checkFormat(root)) {
      throw new ArchiveError("NOT_AN_ARCHIVE", `Cannot open the archive in ${root}: there is none`);
    }
    const log = options.log ?? resources.use(createLogger({ writers: [] }));
    const blobs = await openBlobStore(options.storage ?? root);
    const pairing = new Pairing(blobs, { ...options, folder: root });
    await pairing.checkStore();
    const db = resources.use(await connectIndex(root, options));
    if (options.db) await checkServer(db, log);
    const reader = options.db ? db : resources.use(new IndexReader(join(root, "index.db"), db));
    const archive = await startArchive({ db, reader, blobs, log }, { ...options, resources, pairing });
    return { archive, db };
  } catch (cause) {
    const action = `open the archive in ${root}`;
    if (options.db || !(cause instanceof DbError && cause.code === "CORRUPT")) {
      throw storageError(action, cause);
    }
    throw new ArchiveError(
      "DAMAGED",
      `Cannot ${action}: its index is damaged; run gantry reindex, and it is rebuilt from the files`,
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
