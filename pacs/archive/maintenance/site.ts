import { basename, dirname, join, relative, resolve, sep } from "node:path";
import type { Database, Queryable } from "@gantry/db";
import { checkFormat, claimFolder } from "../data_folder.ts";
import { ArchiveError, storageError } from "../errors.ts";
import { applySchema, checkSchema, connectIndex } from "../index_database.ts";
import type { InventoriedStore } from "../inventory.ts";
import { openBlobStore, schemeOf } from "../open_blob_store.ts";
import { Pairing } from "../pairing.ts";
import { INDEX_SCHEMA } from "../schema.ts";
import { emptyTrash } from "../trash.ts";
import { tryToBeAlone } from "./gate.ts";
import type { MaintenanceOptions } from "./task.ts";

/** An archive's index and store, on which no ingest or recovery runs. */
export interface Site {
  db: Database;
  blobs: InventoriedStore;
}

/** A database that no server has open. */
export interface Held {
  db: Database;
  /** The connection that holds the lock: if it is lost, its work fails too. */
  session: Queryable;
}

type Where = MaintenanceOptions & { resources: AsyncDisposableStack };

export function exists(path: string): Promise<boolean> {
  return Deno.lstat(path).then(
    () => true,
    (error) => error instanceof Deno.errors.NotFound ? false : Promise.reject(error),
  );
}

/** Gives a task's failure a code, unless it was stopped. */
export async function perform<T>(
  action: string,
  { signal }: MaintenanceOptions,
  work: (resources: AsyncDisposableStack) => Promise<T>,
): Promise<T> {
  await using resources = new AsyncDisposableStack();
  try {
    signal?.throwIfAborted();
    return await work(resources);
  } catch (cause) {
    signal?.throwIfAborted();
    throw storageError(action, cause);
  }
}

/** The store, once it is known that the settings name an archive. A mistyped folder is not made. */
export async function findStore(
  root: string,
  options: MaintenanceOptions & { readOnly?: boolean; rebuild?: boolean },
): Promise<{ blobs: InventoriedStore; pairing: Pairing }> {
  // The data folder may be all that was lost, and made anew.
  if (!options.db && !await checkFormat(root) && !(options.rebuild && await exists(root))) {
    throw new ArchiveError("NOT_AN_ARCHIVE", `Cannot open the archive in ${root}: there is none`);
  }
  const blobs = await openBlobStore(options.storage ?? root);
  const pairing = new Pairing(blobs, { ...options, folder: root });
  await pairing.checkStore();
  return { blobs, pairing };
}

async function requireIndex(root: string, db: Database | undefined): Promise<Database> {
  if (db && await checkSchema(db, INDEX_SCHEMA)) return db;
  throw new ArchiveError(
    "NOT_AN_ARCHIVE",
    `Cannot open the archive in ${root}: it has no index; check --data and --db, or run gantry reindex if it is lost`,
  );
}

/** Opens an archive to read, beside any server. */
export async function openBeside(root: string, options: Where): Promise<Site> {
  const reading = { ...options, readOnly: true };
  const { blobs, pairing } = await findStore(root, reading);
  const present = options.db || await exists(join(root, "index.db"));
  const db = await requireIndex(
    root,
    present ? options.resources.use(await connectIndex(root, reading)) : undefined,
  );
  await pairing.checkIndex(db);
  return { db, blobs };
}

/** `inUse` is the whole message for a database that someone has open. */
export async function holdPostgres(
  address: string,
  { resources, inUse }: { resources: AsyncDisposableStack; inUse: string },
): Promise<Held> {
  const db = resources.use(await connectIndex("", { db: address, maintenance: true }));
  const session = resources.use(await db.reserve());
  if (!await tryToBeAlone(session)) throw new ArchiveError("IN_USE", inUse);
  return { db, session };
}

export const NODES_RUNNING =
  "Cannot open the archive: a Gantry process is using its database; stop every node first";

/** Opens an archive that no server has open, and keeps them out. Its tables are brought up to this release. */
export async function openAlone(root: string, options: Where): Promise<Site & Held> {
  const { resources } = options;
  const { blobs, pairing } = await findStore(root, options);
  let held: Held | undefined;
  if (options.db) held = await holdPostgres(options.db, { resources, inUse: NODES_RUNNING });
  else if (resources.use(await claimFolder(root)) && await exists(join(root, "index.db"))) {
    const db = resources.use(await connectIndex(root));
    held = { db, session: db };
  }
  const db = await requireIndex(root, held?.db);
  await applySchema(db, INDEX_SCHEMA);
  await pairing.checkIndex(db);
  return { ...held!, blobs };
}

/** Carries out the removals and moves that the index has decided on. */
export async function finishDeletions({ db, blobs }: Site, signal?: AbortSignal): Promise<void> {
  await emptyTrash({ db, blobs }, signal);
  signal?.throwIfAborted();
}

/** A path with its links followed, as far as it exists. */
async function realPath(path: string): Promise<string> {
  return await Deno.realPath(path).catch(async (error) => {
    if (!(error instanceof Deno.errors.NotFound) || dirname(path) === path) throw error;
    return join(await realPath(dirname(path)), basename(path));
  });
}

/** Whether one of two places is, or holds, the other. Addresses can only be seen to be the same. */
export async function overlap(one: string, other: string): Promise<boolean> {
  if (schemeOf(one) || schemeOf(other)) return one === other;
  const [a, b] = await Promise.all([one, other].map((path) => realPath(resolve(path))));
  const holds = (outer: string, inner: string) => {
    const way = relative(outer, inner);
    return way.split(sep)[0] !== ".." && resolve(way) !== way;
  };
  return holds(a, b) || holds(b, a);
}

/** Whether a store has nothing in it, but what a file system or a claim that was cut short leaves. */
export async function isEmpty(blobs: InventoriedStore): Promise<boolean> {
  for await (const { name } of blobs.entries("")) {
    if (!["lost+found", "unfinished", "unfinished.part"].includes(name)) return false;
  }
  return true;
}
