import { join, resolve } from "node:path";
import { type Database, sql } from "@gantry/db";
import { createLogger } from "@gantry/logger";
import { claimFolder } from "../data_folder.ts";
import { ArchiveError } from "../errors.ts";
import { markIndex, readIdentity, readIndexIdentity } from "../identity.ts";
import { checkServer, connectIndex } from "../index_database.ts";
import { startArchive } from "../open_archive.ts";
import { IMAGES } from "../segments.ts";
import { readStatistics } from "../totals.ts";
import { integrityProblems } from "./check_index.ts";
import { UNFINISHED } from "./gate.ts";
import { IndexDraft } from "./index_draft.ts";
import { isCorruption } from "./listing.ts";
import { CREATE_KNOWN, lostInstances, Rebuild, SELECT_KNOWN } from "./rebuild.ts";
import { salvage } from "./salvage.ts";
import {
  exists,
  findStore,
  finishDeletions,
  type Held,
  holdPostgres,
  NODES_RUNNING,
  perform,
  type Site,
} from "./site.ts";
import { makeAllTables } from "./tables.ts";
import { type MaintenanceOptions, type TableOptions, Task } from "./task.ts";

/** How to rebuild an index. */
export interface ReindexOptions extends MaintenanceOptions, TableOptions {}

/** What the rebuilt index holds. */
export interface ReindexResult {
  /** How many instances. */
  instances: number;
  /** How many data sets that were kept aside. */
  conflicts: number;
  /** How many findings there were. */
  problems: number;
  /** Where the old index is kept, if it was damaged. */
  damagedIndex?: string;
  /** Set if there was no old index, so that users, worklist and queues start empty. */
  newIndex?: boolean;
}

/** The folder's index, if it is there and whole. */
async function openIfWhole(root: string, signal?: AbortSignal): Promise<Database | undefined> {
  if (!await exists(join(root, "index.db"))) return;
  try {
    // Only to read: a writer would change a damaged file as it closes.
    await using reader = await connectIndex(root, { readOnly: true });
    if ((await integrityProblems(reader, { signal })).length) return;
  } catch (error) {
    if (isCorruption(error)) return;
    throw error;
  }
  return await connectIndex(root);
}

/** Has recovery set damaged files aside, remove temporary ones and settle two files with one UID. */
async function settleFiles(site: Site, task: Task): Promise<void> {
  await using log = createLogger({ writers: [] });
  await using resources = new AsyncDisposableStack();
  await (await startArchive({ ...site, log }, { resources })).close();
  for (
    const { prefix } of await site.db.query<{ prefix: string }>(
      sql`select prefix from segments where sealed = 0`,
    )
  ) {
    const remedy = "the server tries again when it starts, and logs why it fails";
    task.find({
      kind: "unindexed",
      file: prefix,
      problem: "not every file of the folder could be settled",
      remedy,
    });
  }
}

async function findLost({ session }: Held, task: Task): Promise<void> {
  for await (const { blob, uid } of lostInstances(session)) {
    const remedy = "send the image again, or import it from a backup";
    task.find({
      kind: "missing",
      file: blob,
      uid,
      problem: "the file is missing, and its row was dropped",
      remedy,
    });
  }
}

/**
 * Rebuilds the index of an archive's images from their files, and keeps all other tables. No server may be running.
 * The new index takes the place of the old in one step, so an interruption leaves the old one.
 */
export function reindexArchive(folder: string, options: ReindexOptions = {}): Promise<ReindexResult> {
  return perform("rebuild the index", options, async (resources) => {
    const root = resolve(folder), task = new Task(options);
    const { blobs, pairing } = await findStore(root, { ...options, rebuild: true });
    const identity = await readIdentity(blobs);
    if (!identity && (await blobs.list(IMAGES)).length === 0) {
      throw new ArchiveError(
        "NOT_AN_ARCHIVE",
        "Cannot rebuild the index: the storage holds no archive; check --storage, and that it is mounted",
      );
    }

    let held: Held, draft: IndexDraft | undefined;
    if (options.db) {
      held = await holdPostgres(options.db, { resources, inUse: NODES_RUNNING });
      await checkServer(held.db, resources.use(createLogger({ writers: [] })));
      const [{ found }] = await held.session.query(
        sql`select to_regclass(${UNFINISHED}) is not null as found`,
      );
      if (found) {
        throw new ArchiveError(
          "NOT_AN_ARCHIVE",
          "Cannot rebuild the index: the migration to this database has not finished",
        );
      }
    } else {
      resources.use(await claimFolder(root));
      const db = resources.use(await openIfWhole(root, task.signal)) ??
        await (draft = resources.use(await IndexDraft.begin(root))).open();
      held = { db, session: db };
    }
    const { db, session } = held;
    const damaged = draft !== undefined && await exists(join(root, "index.db"));
    await makeAllTables(db, options);
    // An index that does not know the archive comes to do so with its rows, so that it is never served without them.
    const isNew = identity && !(await readIndexIdentity(db))?.bound;
    if (!isNew) await pairing.checkIndex(db);

    await session.execute(CREATE_KNOWN);
    if (damaged) await salvage(root, { to: db, task });
    else await session.execute(sql`insert into known ${SELECT_KNOWN} where true on conflict do nothing`);
    task.total = (await session.query<{ n: number }>(sql`select count(*) as n from known`))[0].n || undefined;
    const newIndex = (isNew && !damaged && !task.total) || undefined;
    await finishDeletions({ db, blobs }, task.signal);
    await session.transaction(async (tx) => {
      await new Rebuild(tx, { blobs, task, feedIsBehind: Boolean(draft || isNew) }).run();
      if (isNew) await markIndex(tx, identity.archive);
    }, task);

    await settleFiles({ db, blobs }, task);
    await findLost(held, task);
    const { instances, conflicts } = await readStatistics(db);
    const damagedIndex = damaged ? await draft!.keepOld("damaged") : undefined;
    await draft?.install();
    return { instances, conflicts, problems: task.problems, damagedIndex, newIndex };
  });
}
